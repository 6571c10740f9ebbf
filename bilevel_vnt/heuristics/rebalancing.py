"""One pod's coolest plan within budgets: by MILP where the model is small, and else by search.

There is one level here. The rows of both levels bind, and the follower's objective comes first.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.heuristics.neighbourhood import moved_by
from bilevel_vnt.matrix.compiled_model import NO_COLUMN
from bilevel_vnt.matrix.milp import Row
from bilevel_vnt.size_limits import LIMITS


@dataclass(frozen=True)
class RebalanceParams:
    milp_seconds: float = 30.0
    """How long `auto` gives a solver, unless there is a time limit. The pods share it."""
    fewest_seconds: float = 5.0
    """Each pod gets at least so long."""
    search_share: float = 0.4
    """Of the time, for a search that a MILP follows."""


_PARAMS = RebalanceParams()


@dataclass(frozen=True, eq=False)
class Balance:
    """`proven`: the result's remapping is the best, or there is none."""

    result: Result
    proven: bool = False
    bound: float = -math.inf  # on the follower's objective


def rebalance_pod(task: Task, budgets: Budgets, method: str) -> Balance:
    """Return the pod's coolest plan. `method` is "auto", "exact" or "search"."""
    unmoved = task.evaluator.unmoved()
    if unmoved is not None and (
        unmoved.follower_bound == 0 or budgets.migrations == 0 or unmoved.infeasible
    ):
        return Balance(unmoved, True, unmoved.follower_bound)
    rows = task.estimated_rows()
    whole = method == "exact" or (method == "auto" and rows <= LIMITS.quick_rows)
    start = None if unmoved is None else unmoved.remapping
    if method == "search" or rows > LIMITS.cheap_rows:
        with uncharged():
            from bilevel_vnt.heuristics.local_search.balancer import cool_by_search

        alone = task.rules.complete and not whole
        searching = task if alone else task.subtask(task.clock.share(_PARAMS.search_share))
        start = cool_by_search(searching, budgets, use_all_time=alone and task.clock.limited)
        if alone and start is not None:
            return Balance(Result(start, matched=True, delegate="search"))

    if method != "exact" and task.options.time_limit is None:
        seconds = max(_PARAMS.milp_seconds / task.pods, _PARAMS.fewest_seconds)
        task = task.subtask(task.clock.share(at_most=seconds))
    found = Balance(Result())
    with suppress(OutOfTimeError):
        movable = None if whole or rows <= LIMITS.cheap_rows else _worth_freeing(task, start)
        found = _by_milp(task, budgets, movable, start or task.start)
    if found.result.remapping is None and start is not None and not found.proven:
        start = task.evaluator.with_circuits(start.rack_of)
        if not task.evaluator.broken_rules(start):
            return Balance(Result(start, delegate="search"), bound=found.bound)
    return found


def _worth_freeing(task: Task, start: Remapping | None) -> Flags:
    """Return the VMs that cool the pod, and those that the user's rules make move."""
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

    search = LocalSearch(task.subtask(task.clock.share(_PARAMS.search_share)))
    return moved_by(task.pod, [start, search.run(1).remapping])


def _by_milp(
    task: Task, budgets: Budgets, movable: Flags | None, start: Remapping | None
) -> Balance:
    compiled, backend, clock = task.compiled(movable), task.backend, task.clock
    milp = compiled.high_point.with_rows(
        _budget_rows(task, budgets, compiled.place, compiled.stays)
    )
    values = None
    if start is not None and not (start.picked(task.pod) & ~compiled.movable).any():
        fixed = compiled.fixed_to(milp, start).minimising(compiled.follower_objective)
        values = backend.solve(fixed, clock).values

    aims = [compiled.follower_objective, compiled.leader_objective, compiled.migrations]
    names = "fewest hot-spots", "lowest latency", "fewest migrations"
    found = minimise_in_order(
        *(milp, aims, backend, clock),
        start=values,
        share=0.7,
        tidy=compiled.with_exact_latency,
        loose=compiled.leader_objective,
        on_turn=lambda turn: task.report(f"rebalance: the {names[turn]}"),
    )
    may_prove = movable is None and not task.unresolvable
    bound = found.bound if may_prove else -math.inf
    if found.values is None:
        return Balance(
            Result(leader_bound=bound if bound == math.inf else -math.inf), bound == math.inf
        )
    result = Result(
        compiled.remapping(found.values), choice=compiled.choice_in(found.values), delegate="exact"
    )
    return Balance(result, may_prove and found.proven, bound)


def _budget_rows(task: Task, budgets: Budgets, place: Ints, stays: Ints) -> list[Row]:
    """Return the budgets as rows on the placement, which hold whatever a rule does to Eq. 16."""
    c, vms = (
        task.pod.columns,
        np.flatnonzero((place != NO_COLUMN).all(axis=1) & (stays != NO_COLUMN)),
    )
    rows = []
    if budgets.migrations is not None and len(vms):
        rows.append(Row(stays[vms], 1.0, lower=len(vms) - budgets.migrations))
    racks = np.arange(len(c.rack_ids))
    paid = (racks != c.home[vms, None]) & (racks != c.partner[c.home[vms], None])
    vm, target = np.nonzero(paid & (c.size[vms, None] > 0))
    for end, bandwidth in ((c.home[vms[vm]], c.migration_out), (target, c.migration_in)):
        for rack in np.unique(end).tolist() if budgets.latency is not None else ():
            own = end == rack
            times = c.size[vms[vm[own]]] / bandwidth[rack]
            rows.append(Row(place[vms[vm[own]], target[own]], times, upper=budgets.latency or 0.0))
    return rows
