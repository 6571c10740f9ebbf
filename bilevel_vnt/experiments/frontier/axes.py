"""The rows of both levels, with the plan's own latency and hot-spots to minimise and limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.formulation.build import assemble
from bilevel_vnt.formulation.changes import family_is_intact
from bilevel_vnt.formulation.compiling import compile_model
from bilevel_vnt.formulation.milp import Milp
from bilevel_vnt.formulation.program import NO_COLUMN, Program
from bilevel_vnt.formulation.recipe import Recipe
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.strategies.task import Task


@dataclass(frozen=True, eq=False)
class Axes:
    """`milp` starts with the columns of `measured`, and has the rows of `ruled` too.

    A changed model may redefine its latency or hot-spots, while a plan's figures keep their
    definitions. So it is joined to an unchanged model, which only measures.
    """

    measured: Program
    ruled: Program
    milp: Milp

    @classmethod
    def of(cls, task: Task, movable: Flags | None) -> "Axes":
        ruled = task.program(movable)
        if not task.changed:
            return cls(ruled, ruled, ruled.high_point)
        vms = [task.pod.columns.vm_ids[vm] for vm in np.flatnonzero(ruled.movable)]
        model = assemble(task.pod, Recipe(task.order.recipe.formulation), vms, task.clock)
        model.remaining_it.deactivate()
        model.remaining_io.deactivate()
        if not family_is_intact(ruled.model, "capacity"):
            model.follower.capacity.deactivate()
        measured = compile_model(model, task.clock)
        return cls(measured, ruled, _joined(measured, ruled))


def _joined(measured: Program, ruled: Program) -> Milp:
    """Both programs' rows over one selection, placement and pairing."""
    ours, theirs = measured.high_point, ruled.high_point
    column_of = np.full(theirs.width, NO_COLUMN)
    for name in ("stays", "place", "circuit"):
        here, there = getattr(measured, name), getattr(ruled, name)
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
