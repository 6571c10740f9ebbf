"""Problems as files: MPS and LP, written by HiGHS, and the aux files that name the follower."""

from collections.abc import Sequence
from pathlib import Path

import highspy
import numpy as np

from bilevel_vnt.backends.highs import as_highs_lp
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.bilevel_form import BilevelForm
from bilevel_vnt.matrix.milp import Milp


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(count)]


def write_milp(
    path: Path, milp: Milp, columns: Sequence[str] = (), rows: Sequence[str] = ()
) -> None:
    """Write MPS or LP, by the suffix. Without names, the columns are x0, x1, ..."""
    lp = as_highs_lp(milp)
    lp.model_name_ = "remapping"
    lp.col_names_ = columns or numbered("x", lp.num_col_)
    lp.row_names_ = rows or numbered("row", lp.num_row_)
    writer, failed = highspy.Highs(), highspy.HighsStatus.kError
    writer.setOptionValue("output_flag", False)
    writer.setOptionValue("small_matrix_value", 1e-12)
    if writer.passModel(lp) == failed:
        raise SolverError("the model cannot be written; its numbers may be too far apart")
    if writer.writeModel(str(path)) == failed:
        raise SolverError(f"cannot write {path}")


def aux_by_name(problem: BilevelForm, columns: Sequence[str], rows: Sequence[str]) -> str:
    """The form that MibS reads since 1.2."""
    own_columns, own_rows = _owned(problem)
    return _lines(
        *("@NUMVARS", len(own_columns), "@NUMCONSTRS", len(own_rows), "@VARSBEGIN"),
        *(f"{columns[column]} {_cost(problem, column)}" for column in own_columns),
        *("@VARSEND", "@CONSTRSBEGIN", *(rows[row] for row in own_rows), "@CONSTRSEND"),
    )


def aux_by_index(problem: BilevelForm) -> str:
    """The older form, which counts the columns and rows of the MPS file from zero."""
    own_columns, own_rows = _owned(problem)
    return _lines(
        f"N {len(own_columns)}",
        f"M {len(own_rows)}",
        *(f"LC {column}" for column in own_columns),
        *(f"LR {row}" for row in own_rows),
        *(f"LO {_cost(problem, column)}" for column in own_columns),
        "OS 1",
    )


def _owned(problem: BilevelForm) -> tuple[list[int], list[int]]:
    columns, rows = np.flatnonzero(problem.follower_columns), np.flatnonzero(problem.follower_rows)
    return columns.tolist(), rows.tolist()


def _cost(problem: BilevelForm, column: int) -> str:
    return f"{problem.follower_cost[column] + 0.0:.17g}"


def _lines(*items: object) -> str:
    return "".join(f"{item}\n" for item in items)
