"""The nearest selection that the model allows, over a widening neighbourhood of movable VMs.

A selection is *allowed* if the high-point problem has a point with it: some placement keeps the
rows of both levels. Whether that placement is the follower's best is for the caller to find out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_vnt.bilevel.completion import complete, rows_needing_slack
from bilevel_vnt.bilevel.high_point import selection_cuts
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags, Ints, group_by
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.heuristics.lean_model import compile_lean, lean_rows
from bilevel_vnt.heuristics.rounding.descent import cooled
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.matrix.row_groups import BRANCHING_ROWS, CHEAP_ROWS, without_costly_routing
from bilevel_vnt.model.build import MAX_ROWS


@dataclass(frozen=True)
class RepairParams:
    first_step: int = 16
    """The VMs that the first widening frees. Each later one frees twice as many."""
    max_rows: int = 300_000
    """Widening stops here, at about 600 MB."""
    rows_in_all: int = 400_000
    """For all the repairs of one selection together."""
    nodes: int = 200
    """The node limit of each MILP. With no limit in seconds, the answer is always the same."""
    nodes_when_cheap: int = 5_000


_PARAMS = RepairParams()


@dataclass(frozen=True, eq=False)
class Repair:
    """A remapping that keeps every row, if one was found. `infeasible` proves that none does."""

    remapping: Remapping | None = None
    infeasible: bool = False
    rows: int = 0  # of the model in which it was found


def allowed_selections(task: Task, picked: Flags, most: int) -> Iterator[Repair]:
    """Allowed selections near `picked`, each another. Only the last may hold no remapping.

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
    """An allowed selection that differs little from `picked`, and is none of `refused`."""
    movable = np.ones_like(picked)
    if task.source.estimated_rows() > CHEAP_ROWS:
        allowed = _nearest_for_leader(task, picked)
        if allowed is None:
            return Repair()
        movable = picked = allowed

    step, most_rows = _PARAMS.first_step, max(_PARAMS.max_rows, 2 * lean_rows(task, movable))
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
            queue = relief_order(task.pod, picked)
            suspects[queue[~movable[queue]][:step]] = True
            step *= 2
        movable = movable | suspects
        if lean_rows(task, movable) > most_rows:
            return Repair()


def advice(task: Task) -> str:
    """What else to try when a heuristic has found no plan."""
    provable = task.user_model is not None or task.source.estimated_rows() <= MAX_ROWS
    longer = "" if task.options.time_limit is None else "a longer time limit, or "
    return f"try {longer}{'strategy exact' if provable else 'another seed'}"


def _nearest_within(
    task: Task, compiled: CompiledModel, picked: Flags, refused: Sequence[Flags], *, last: bool
) -> Repair:
    """Among the compiled model's movable VMs. `infeasible` speaks of those alone."""
    milp = _nearness(compiled, compiled.without_hotspots, picked, refused)
    rows = len(compiled.constraints)
    if compiled.without_hotspots is compiled.high_point:  # a rule or an objective needs them
        lean = without_costly_routing(compiled, milp)
        if lean is not milp:
            found = task.backend.solve(lean, task.clock, nodes=_PARAMS.nodes)
            if found.values is None:
                return Repair(infeasible=found.infeasible)
            problem = RoundingProblem(compiled, milp, compiled.leader_objective)
            remapping = cooled(problem, compiled.remapping(found.values), task.clock)
            values = None
            if remapping is not None:
                values = complete(compiled, remapping, task.exact_backend, task.clock)
            if values is not None or not last or rows > BRANCHING_ROWS:
                return Repair(None if values is None else remapping, rows=rows)
    nodes = _PARAMS.nodes_when_cheap if rows <= CHEAP_ROWS else _PARAMS.nodes
    found = task.backend.solve(milp, task.clock, nodes=nodes)
    if found.values is None:
        return Repair(infeasible=found.infeasible)
    return Repair(compiled.remapping(found.values), rows=rows)


def _nearest_for_leader(task: Task, picked: Flags) -> Flags | None:
    """By the rows on the selection alone, which are cheap enough to solve with every VM free."""
    leader = task.source.compiled_leader(task.clock)
    milp = leader.high_point
    own = ~leader.follower_rows & ~milp.rows_touching(leader.follower_columns)
    milp = milp.only_rows(own & (np.diff(milp.matrix.indptr) > 0))
    found = task.backend.solve(_nearness(leader, milp, picked, ()), task.clock, nodes=_PARAMS.nodes)
    if found.values is None:
        return None
    return (leader.stays != NO_COLUMN) & (found.values[leader.stays] < 0.5)


def _nearness(compiled: CompiledModel, milp: Milp, picked: Flags, refused: Sequence[Flags]) -> Milp:
    """Minimise the number of VMs that change sides; among equals, move those with less data."""
    size, present = compiled.pod.columns.size, compiled.stays != NO_COLUMN
    data = size / (2 * (size.max(initial=0.0) or 1.0))
    weights = np.zeros(milp.width)
    weights[compiled.stays[present]] = (np.where(picked, 1.0, -1.0) - data)[present]
    cuts = selection_cuts(compiled, refused)
    return milp.with_rows(cuts).minimising(Linear(weights))


def _named_by_broken_rules(task: Task, compiled: CompiledModel) -> Flags:
    """The VMs in the user's bounds and rows that cannot hold while those VMs stay."""
    milp, home = compiled.high_point, compiled.pod.columns.home
    columns = np.column_stack([compiled.place, compiled.stays])
    present = columns != NO_COLUMN
    if_staying = np.column_stack([home[:, None] == np.arange(len(compiled.hot)), home >= 0])
    excluded = (milp.upper[columns] < if_staying) | (milp.lower[columns] > if_staying)
    named = (present & excluded).any(axis=1) & ~compiled.movable
    if named.any() or not compiled.user_rows.any():
        return named

    relaxed = without_costly_routing(compiled, milp).relaxed()
    for row in rows_needing_slack(
        relaxed, np.flatnonzero(compiled.user_rows), task.backend, task.clock
    ):
        mentioned = present & np.isin(columns, milp.row(row).columns) & ~compiled.movable[:, None]
        at_home = mentioned & if_staying
        named |= (at_home if at_home.any() else mentioned).any(axis=1)
    return named


def relief_order(pod: Instance, picked: Flags) -> Ints:
    """All VMs: first those that most relieve the racks that evict or are hot, rack by rack."""
    c, racks = pod.columns, len(pod.columns.rack_ids)
    before = evaluate(pod, Remapping(c.home, c.partner))
    stressed = before.overloaded | before.hot[:, [0, 0, 1, 2]]
    evicts = np.bincount(c.home[picked], minlength=racks) > 0
    turn = np.full(len(c.home), np.inf)
    for resource, demand in enumerate(c.demand.T):
        largest_first = np.argsort(-demand, kind="stable")
        _, rank = group_by(c.home[largest_first], racks)
        pace = np.where(stressed[:, resource], 1, 4) * np.where(evicts, 1, 2)
        turns = (rank + 1) * pace[c.home[largest_first]]
        turn[largest_first] = np.minimum(turn[largest_first], turns)
    return np.lexsort((c.size, turn))
