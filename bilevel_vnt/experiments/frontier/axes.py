"""The rows of both levels, with the plan's own latency and hot-spots to minimise and limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.compiling import compile_model
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.model.build import assemble
from bilevel_vnt.model.changes import constraint_is_intact
from bilevel_vnt.model.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Axes:
    """`milp` starts with the columns of `measured`, and has the rows of the user's model too.

    A changed model may redefine its latency or hot-spots, while a plan's figures keep their
    definitions. So it is joined to an unchanged model, which only measures.
    """

    measured: CompiledModel
    milp: Milp

    @classmethod
    def of(cls, task: Task, movable: Flags | None) -> "Axes":
        with_rules = task.compiled(movable)
        if task.changes is None:
            return cls(with_rules, with_rules.high_point)
        pod = replace(task.changes.lifted, circuit_time=False).relax_fabric(task.pod)
        model = assemble(pod, Recipe(task.options.recipe.formulation), with_rules.movable)
        model.remaining_it.deactivate()
        model.remaining_io.deactivate()
        if not constraint_is_intact(with_rules.model, "capacity"):
            model.follower.capacity.deactivate()
        measured = compile_model(model, task.clock)
        return cls(measured, _joined(measured, with_rules))


def _joined(measured: CompiledModel, with_rules: CompiledModel) -> Milp:
    """Both programs' rows over one selection, placement and pairing."""
    ours, theirs = measured.high_point, with_rules.high_point
    column_of = np.full(theirs.width, NO_COLUMN)
    for name in ("stays", "place", "circuit"):
        here, there = getattr(measured, name), getattr(with_rules, name)
        shared = (here != NO_COLUMN) & (there != NO_COLUMN)
        column_of[there[shared]] = here[shared]
    added = column_of == NO_COLUMN
    column_of[added] = ours.width + np.arange(added.sum())
    width = ours.width + int(added.sum())

    def widened(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
        parts = matrix.data, columns.astype(np.int32), matrix.indptr
        return sparse.csr_array(parts, shape=(matrix.shape[0], width))

    blocks = [
        widened(ours.matrix, ours.matrix.indices),
        widened(theirs.matrix, column_of[theirs.matrix.indices]),
    ]
    by_row: dict[str, Any] = {
        name: np.append(getattr(ours, name), getattr(theirs, name))
        for name in ("row_lower", "row_upper", "row_size")
    }
    by_column: dict[str, Any] = {
        name: np.append(getattr(ours, name), getattr(theirs, name)[added])
        for name in ("lower", "upper", "integer", "magnitude", "cost")
    }
    milp = replace(ours, matrix=sparse.vstack(blocks, format="csr"), **by_row, **by_column)
    return milp.bounded(column_of, theirs.lower, theirs.upper)
