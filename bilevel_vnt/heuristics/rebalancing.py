"""One pod's coolest plan within budgets: by MILP where the model is small, and else by search.

There is one level here. The rows of both levels bind, and the follower's objective comes first.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.evaluators import evaluator_for
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import tied_with
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.heuristics.local_search.solve import search
from bilevel_vnt.matrix.compiled_model import NO_COLUMN
from bilevel_vnt.matrix.milp import Row
from bilevel_vnt.matrix.row_groups import CHEAP_ROWS


@dataclass(frozen=True)
class RebalanceParams:
    milp_rows: int = 20_000
    """Up to this size `auto` gives the whole model to a solver,"""
    milp_seconds: float = 30.0
    """and for this long, unless there is a time limit. The pods share it,"""
    fewest_seconds: float = 5.0
    """but each gets this much."""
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
    """`method` is "auto", "exact" or "search"."""
    unmoved = evaluator_for(task).unmoved()
    if unmoved is not None and (
        unmoved.follower_bound == 0 or budgets.migrations == 0 or unmoved.infeasible
    ):
        return Balance(unmoved, True, unmoved.follower_bound)
    rows = task.source.estimated_rows()
    whole = method == "exact" or (method == "auto" and rows <= _PARAMS.milp_rows)
    start = None if unmoved is None else unmoved.remapping
    if method == "search" or rows > CHEAP_ROWS:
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
        movable = None if whole or rows <= CHEAP_ROWS else _worth_freeing(task, start)
        found = _by_milp(task, budgets, movable, start or task.start)
    if found.result.remapping is None and start is not None and not found.proven:
        start = evaluator_for(task).with_circuits(start.rack_of)
        if not evaluator_for(task).broken_rules(start):
            return Balance(Result(start, delegate="search"), bound=found.bound)
    return found


def _worth_freeing(task: Task, start: Remapping | None) -> Flags:
    """The VMs that cool the pod, and those that the user's rules make move."""
    plans = [start, search(task.subtask(task.clock.share(_PARAMS.search_share)), 1).remapping]
    nobody = np.zeros(len(task.pod.columns.home), dtype=bool)
    return np.logical_or.reduce([nobody, *(plan.picked(task.pod) for plan in plans if plan)])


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
    proven, bound = movable is None and not task.unresolvable, -math.inf
    for turn, aim in enumerate(aims):
        task.report(
            f"rebalance: the {('fewest hot-spots', 'lowest latency', 'fewest migrations')[turn]}"
        )
        solved = backend.solve(
            milp.minimising(aim), clock.share(0.7 if turn < 2 else 1), start=values
        )
        bound = solved.bound if turn == 0 and proven else bound
        if solved.values is not None and (
            values is None or solved.objective <= tied_with(aim.at(values))
        ):
            values = compiled.with_exact_latency(solved.values)
        if values is None:
            return Balance(
                Result(leader_bound=bound if bound == math.inf else -math.inf), bound == math.inf
            )
        proven &= solved.optimal
        limit = (
            aim.at_most(tied_with(aim.at(values)))
            if turn == 1
            else aim.no_worse_than(aim.at(values))
        )
        milp = milp.with_rows([limit])
    assert values is not None
    choice = {compiled.variables[c].name: float(values[c]) for c in compiled.added_linking}
    return Balance(
        Result(compiled.remapping(values), choice=choice, delegate="exact"), proven, bound
    )


def _budget_rows(task: Task, budgets: Budgets, place: Ints, stays: Ints) -> list[Row]:
    """On the placement itself, so that they hold exactly, whatever a rule does to Eq. 16."""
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
