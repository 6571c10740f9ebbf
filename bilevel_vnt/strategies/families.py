"""A program's rows by constraint family, and how to do without the costly ones."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bilevel_vnt.formulation.milp import Milp
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.strategies.task import Task

# Any placement and pairing keeps these.
STRUCTURAL = ("picked_leave", "one_rack", "one_partner", "all_but_one", "symmetry")
# They tell which links of movable VMs are electrical. On a large pod they are 98% of the
# compact model's rows, and add nothing to its relaxation.
ROUTING = ("far_if_elsewhere", "crossing_if_far")
CHEAP_ROWS = 3_000  # a MILP this small is solved in passing
BRANCHING_ROWS = 8_000  # and one this small in seconds, as a last resort


def rows_of(program: Program, families: Collection[str]) -> Flags:
    """The rows of these built-in families."""
    wanted = {
        id(level.component(name))
        for level in (program.model, program.model.follower)
        for name in families
    }
    named = [id(row.parent_component()) in wanted for row in program.constraints]
    return np.array(named, dtype=bool) & ~program.user_rows


def lifting(milp: Milp, rows: Flags) -> Milp:
    """The problem without these rows' limits. Every row keeps its number."""
    lifted = np.pad(rows, (0, len(milp.row_lower) - len(rows)))
    return replace(
        milp,
        row_lower=np.where(lifted, -np.inf, milp.row_lower),
        row_upper=np.where(lifted, np.inf, milp.row_upper),
    )


def without_costly_routing(program: Program, milp: Milp) -> Milp:
    """A relaxation, which may count too few hot ports."""
    routing = rows_of(program, ROUTING)
    return lifting(milp, routing) if routing.sum() > CHEAP_ROWS else milp


def lean_program(task: Task, movable: Flags) -> Program:
    """The restricted program, without its routing rows where those are costly and not needed."""
    if _skips_routing(task, movable):
        return task.source.program_without_routing(movable, task.clock)
    return task.program(movable)


def lean_rows(task: Task, movable: Flags) -> int:
    """About how large `lean_program` is."""
    return task.source.estimated_rows(movable, routing=not _skips_routing(task, movable))


def _skips_routing(task: Task, movable: Flags) -> bool:
    """Under the paper's own rules, the instance's arrays count the hot ports instead."""
    if task.changed or task.user_model is not None or task.order.recipe.formulation != "compact":
        return False
    rows = task.source.estimated_rows
    return rows(movable) - rows(movable, routing=False) > CHEAP_ROWS
