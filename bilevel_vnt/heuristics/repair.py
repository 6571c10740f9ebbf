"""The nearest selection that the model allows, over a widening neighbourhood of movable VMs.

A selection is *allowed* if the high-point problem has a point with it: some placement keeps the
rows of both levels. Whether that placement is the follower's best is for the caller to find out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.completion import rows_needing_slack
from bilevel_vnt.bilevel.high_point import selection_cuts
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.heuristics.lean_model import compile_lean, lean_traits
from bilevel_vnt.heuristics.neighbourhood import relief_order, widened
from bilevel_vnt.heuristics.relaxations import ruled_out_without_routing
from bilevel_vnt.heuristics.rounding.descent import cooled
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.matrix.row_groups import without_costly_routing


@dataclass(frozen=True)
class RepairParams:
    first_step: int = 16
    """The VMs that the first widening frees. Each later one frees twice as many."""
    rows_in_all: int = 400_000
    """For all the repairs of one selection together."""
    nodes: int = 200
    """The node limit of each MILP. With no limit in seconds, the answer is always the same."""
    nodes_when_cheap: int = 5_000
    relaxation_share: float = 1 / 3
    """Of the time left, for ruling out every plan once a widening would cost about as much."""
    relaxation_seconds: float = 20.0
    """The most time for that."""


_PARAMS = RepairParams()


@dataclass(frozen=True, eq=False)
class Repair:
    """A remapping that keeps every row, if one was found. `infeasible` proves that none does."""

    remapping: Remapping | None = None
    infeasible: bool = False
    rows: int = 0  # of the model in which it was found


def allowed_selections(task: Task, picked: Flags, most: int) -> Iterator[Repair]:
    """Yield allowed selections near `picked`, each another. Only the last may hold no remapping.

    May raise OutOfTimeError.
    """
    refused: list[Flags] = []
    rows = 0
    while len(refused) < most and rows < _PARAMS.rows_in_all:
        task.clock.require()
        yield (repair := nearest_allowed(task, picked, refused))
        if repair.remapping is None:
            return
        refused.append(repair.remapping.picked(task.pod))
        rows += repair.rows + len(picked)


def nearest_allowed(task: Task, picked: Flags, refused: Sequence[Flags] = ()) -> Repair:
    """Return an allowed selection that differs little from `picked`, and is none of `refused`."""
    movable = np.ones_like(picked)
    if not Traits(task).cheap_model:
        nearest, allowed = _nearest_for_leader(task, picked)
        if allowed is None:
            return Repair(infeasible=nearest.infeasible)
        movable = picked = allowed

    step, first_rows = _PARAMS.first_step, lean_traits(task, movable).rows
    while True:
        task.report(f"repairing the selection, with {movable.sum():,} VMs free to move")
        compiled = compile_lean(task, movable)
        repair = _nearest_within(task, compiled, picked, refused, last=bool(movable.all()))
        if repair.remapping is not None:
            return repair
        if movable.all():
            return Repair(infeasible=repair.infeasible and not refused)
        task.clock.require()

        suspects = _named_by_broken_rules(task, compiled) & ~movable
        if not suspects.any():
            suspects, step = widened(movable, relief_order(task.pod, picked), step), 2 * step
        movable = movable | suspects
        traits = lean_traits(task, movable)
        as_costly = 2 * traits.rows >= Traits(task, routing=False).rows
        if as_costly and not refused and task.once("ruled out", lambda: _is_ruled_out(task)):
            return Repair(infeasible=True)
        if not traits.restrictable_model and traits.rows > 2 * first_rows:
            return Repair()


def _is_ruled_out(task: Task) -> bool:
    task.report("asking whether any plan keeps the rules")
    clock = task.clock.share(_PARAMS.relaxation_share, _PARAMS.relaxation_seconds)
    return ruled_out_without_routing(task.subtask(clock))


def _nearest_within(
    task: Task, compiled: CompiledModel, picked: Flags, refused: Sequence[Flags], *, last: bool
) -> Repair:
    """Repair with the compiled model's movable VMs. `infeasible` speaks of those alone."""
    milp = _nearness(compiled, compiled.without_hotspots, picked, refused)
    rows, traits = len(compiled.constraints), lean_traits(task, compiled.movable)
    if compiled.without_hotspots is compiled.high_point:  # a rule or an objective needs them
        lean = without_costly_routing(compiled, milp)
        if lean is not milp:
            found = task.backend.solve(lean, task.clock, nodes=_PARAMS.nodes)
            if found.values is None:
                return Repair(infeasible=found.infeasible)
            problem = RoundingProblem(compiled, milp, compiled.leader_objective)
            remapping = cooled(problem, compiled.remapping(found.values), task.clock)
            holds = remapping is not None and task.evaluator.reply(remapping) is not None
            if holds or not last or not traits.quick_model:
                return Repair(remapping if holds else None, rows=rows)
    nodes = _PARAMS.nodes_when_cheap if traits.cheap_model else _PARAMS.nodes
    found = task.backend.solve(milp, task.clock, nodes=nodes)
    if found.values is None:
        return Repair(infeasible=found.infeasible)
    return Repair(compiled.remapping(found.values), rows=rows)


def _nearest_for_leader(task: Task, picked: Flags) -> tuple[Solution, Flags | None]:
    """Return the solution and the nearest selection by the leader's own rows, which are cheap."""
    leader = task.source.compiled_leader(task.clock)
    milp = leader.high_point
    own = ~leader.follower_rows & ~milp.rows_touching(leader.follower_columns)
    milp = milp.only_rows(own & (np.diff(milp.matrix.indptr) > 0))
    found = task.backend.solve(_nearness(leader, milp, picked, ()), task.clock, nodes=_PARAMS.nodes)
    if found.values is None:
        return found, None
    return found, (leader.stays != NO_COLUMN) & (found.values[leader.stays] < 0.5)


def _nearness(compiled: CompiledModel, milp: Milp, picked: Flags, refused: Sequence[Flags]) -> Milp:
    """Minimise the number of VMs that change sides; among equals, move those with less data."""
    size, present = compiled.pod.columns.size, compiled.stays != NO_COLUMN
    data = size / (2 * (size.max(initial=0.0) or 1.0))
    weights = np.zeros(milp.width)
    weights[compiled.stays[present]] = (np.where(picked, 1.0, -1.0) - data)[present]
    cuts = selection_cuts(compiled, refused)
    return milp.with_rows(cuts).minimising(Linear(weights))


def _named_by_broken_rules(task: Task, compiled: CompiledModel) -> Flags:
    """Return the VMs in the user's rows that cannot hold while those VMs stay."""
    changes, forced = task.changes, ~task.rules.may_stay & ~compiled.movable
    if changes is None or forced.any():
        return forced
    relaxed = without_costly_routing(compiled, compiled.high_point).relaxed()
    rows = rows_needing_slack(relaxed, np.flatnonzero(compiled.user_rows), task.backend, task.clock)
    broken = {id(compiled.constraints[row]) for row in rows}
    return changes.vms_in(n for n, row in enumerate(changes.constraints) if id(row) in broken)
