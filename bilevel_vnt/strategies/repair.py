"""The nearest selection that the model allows, over a widening neighbourhood of movable VMs.

A selection is *allowed* if the high-point problem has a point with it: some placement keeps the
rows of both levels. Whether that placement is the follower's best is for the caller to find out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_vnt.formulation.build import MAX_ROWS
from bilevel_vnt.formulation.milp import Linear, Milp, differs_from
from bilevel_vnt.formulation.program import NO_COLUMN, Program
from bilevel_vnt.instance.columns import Flags, Floats, Ints, group_by
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import Remapping, evaluate
from bilevel_vnt.strategies.completion import complete, rows_to_bend
from bilevel_vnt.strategies.families import (
    BRANCHING_ROWS,
    CHEAP_ROWS,
    lean_program,
    lean_rows,
    without_costly_routing,
)
from bilevel_vnt.strategies.rounding.cooling import cooled
from bilevel_vnt.strategies.rounding.problem import Problem
from bilevel_vnt.strategies.task import Task

_MAX_ROWS = 300_000  # widening stops here, at about 600 MB
_FIRST_STEP = 16  # VMs
_NODES = 200
_NODES_WHEN_CHEAP = 5_000


@dataclass(frozen=True, eq=False)
class Repair:
    """A high point of `program`, if one was found. `infeasible` proves that there is no plan."""

    program: Program | None = None
    values: Floats | None = None
    infeasible: bool = False


def nearest_allowed(task: Task, picked: Flags, *, refused: Sequence[Flags] = ()) -> Repair:
    """An allowed selection that differs little from `picked`, and is none of `refused`.

    Only node limits bound the work, so without a time limit the answer is always the same.
    May raise OutOfTimeError.
    """
    movable = np.ones_like(picked)
    if task.source.estimated_rows() > CHEAP_ROWS:
        allowed = _nearest_for_leader(task, picked) if task.changed else picked
        if allowed is None:
            return Repair()
        movable = picked = allowed

    step, most_rows = _FIRST_STEP, max(_MAX_ROWS, 2 * lean_rows(task, movable))
    while True:
        task.report(f"repairing the selection, with {movable.sum():,} VMs free to move")
        program = lean_program(task, movable)
        repair = _nearest_within(task, program, picked, refused, last=bool(movable.all()))
        if repair.values is not None:
            return repair
        if movable.all():
            return Repair(infeasible=repair.infeasible and not refused)
        task.clock.require()

        suspects = _named_by_broken_rules(task, program) & ~movable
        if not suspects.any():
            queue = by_promise(task.pod, picked)
            suspects[queue[~movable[queue]][:step]] = True
            step *= 2
        movable = movable | suspects
        if lean_rows(task, movable) > most_rows:
            return Repair()


def advice(task: Task) -> str:
    """What else to try when a heuristic has found no plan."""
    provable = task.user_model is not None or task.source.estimated_rows() <= MAX_ROWS
    longer = "" if task.order.time_limit is None else "a longer time limit, or "
    return f"try {longer}{'strategy exact' if provable else 'another seed'}"


def _nearest_within(
    task: Task, program: Program, picked: Flags, refused: Sequence[Flags], *, last: bool
) -> Repair:
    """Among the program's movable VMs. `infeasible` speaks of those alone."""
    milp = _nearness(program, program.without_hotspots, picked, refused)
    rows = len(program.constraints)
    if program.without_hotspots is program.high_point:  # a rule or an objective needs them
        lean = without_costly_routing(program, milp)
        if lean is not milp:
            found = task.backend.solve(lean, task.clock, nodes=_NODES)
            if found.values is None:
                return Repair(infeasible=found.infeasible)
            problem = Problem(program, milp, program.leader_objective)
            remapping = cooled(problem, program.remapping(found.values), task.clock)
            values = None
            if remapping is not None:
                values = complete(program, remapping, task.exact_backend, task.clock)
            if values is not None or not last or rows > BRANCHING_ROWS:
                return Repair(program, values)
    nodes = _NODES_WHEN_CHEAP if rows <= CHEAP_ROWS else _NODES
    found = task.backend.solve(milp, task.clock, nodes=nodes)
    if found.values is None:
        return Repair(infeasible=found.infeasible)
    return Repair(program, program.with_exact_latency(found.values))


def _nearest_for_leader(task: Task, picked: Flags) -> Flags | None:
    """By the rows on the selection alone, which are cheap enough to solve with every VM free."""
    leader = task.source.leader_program(task.clock)
    milp = leader.high_point
    own = ~leader.follower_rows & ~milp.rows_touching(leader.follower_columns)
    milp = milp.only_rows(own & (np.diff(milp.matrix.indptr) > 0))
    found = task.backend.solve(_nearness(leader, milp, picked, ()), task.clock, nodes=_NODES)
    if found.values is None:
        return None
    return (leader.stays != NO_COLUMN) & (found.values[leader.stays] < 0.5)


def _nearness(program: Program, milp: Milp, picked: Flags, refused: Sequence[Flags]) -> Milp:
    """Minimise the number of VMs that change sides; among equals, move those with less data."""
    size, present = program.pod.columns.size, program.stays != NO_COLUMN
    data = size / (2 * (size.max(initial=0.0) or 1.0))
    weights = np.zeros(milp.width)
    weights[program.stays[present]] = (np.where(picked, 1.0, -1.0) - data)[present]
    cuts = [
        differs_from(program.stays[present], 1.0 - selection[present])
        for selection in refused
        if not selection[~present].any()
    ]
    return milp.with_rows(cuts).minimising(Linear(weights))


def _named_by_broken_rules(task: Task, program: Program) -> Flags:
    """The VMs in the user's bounds and rows that cannot hold while those VMs stay."""
    milp, home = program.high_point, program.pod.columns.home
    columns = np.column_stack([program.place, program.stays])
    present = columns != NO_COLUMN
    if_staying = np.column_stack([home[:, None] == np.arange(len(program.hot)), home >= 0])
    ruled_out = (milp.upper[columns] < if_staying) | (milp.lower[columns] > if_staying)
    named = (present & ruled_out).any(axis=1) & ~program.movable
    if named.any() or not program.user_rows.any():
        return named

    relaxed = without_costly_routing(program, milp).relaxed()
    for row in rows_to_bend(relaxed, np.flatnonzero(program.user_rows), task.backend, task.clock):
        mentioned = present & np.isin(columns, milp.row(row).columns) & ~program.movable[:, None]
        at_home = mentioned & if_staying
        named |= (at_home if at_home.any() else mentioned).any(axis=1)
    return named


def by_promise(pod: Instance, picked: Flags) -> Ints:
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
