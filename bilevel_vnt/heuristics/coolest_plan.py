"""One pod's coolest plan within budgets: by a MILP where one is small enough, or by search.

There is one level here. The rows of both levels bind, and the follower's objective comes first.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cmp_to_key

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.heuristics.flavour_rebalancing import FlavourSearch
from bilevel_vnt.heuristics.neighbourhood import moved_by
from bilevel_vnt.heuristics.relaxations import budget_rows
from bilevel_vnt.matrix.flavour_model import FlavourModel
from bilevel_vnt.size_limits import LIMITS


@dataclass(frozen=True)
class RebalanceParams:
    milp_seconds: float = 30.0
    """How long `auto` gives a solver, unless there is a time limit. The pods share it."""
    fewest_seconds: float = 5.0
    """Each pod gets at least so long."""
    search_share: float = 0.4
    """Of the time, for a search that a MILP of the whole pod follows."""
    lp_bound_share: float = 0.6
    """Of the time, for a plan at the LP's bound, before any search."""
    cost_share: float = 0.25
    """Of the time left after a search, for a cooler plan; the rest is for a shorter one."""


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
    is_cool = unmoved is not None and unmoved.follower_bound == 0 and task.rules.complete
    if unmoved is not None and (is_cool or budgets.migrations == 0 or unmoved.infeasible):
        return Balance(unmoved, True, unmoved.follower_bound)
    start = None if unmoved is None else unmoved.remapping
    counts = method != "search" and task.options.recipe.formulation == "compact"
    model = Traits(task).flavours if counts else None
    if model is not None and (balance := _by_flavours(task, budgets, method, model, start)):
        return balance

    rows = task.estimated_rows()
    whole = method == "exact" or (method == "auto" and rows <= LIMITS.quick_rows)
    if method == "search" or rows > LIMITS.cheap_rows:
        alone = not whole and (task.rules.complete or rows > LIMITS.buildable_rows)
        searching = task if alone else task.subtask(task.clock.share(_PARAMS.search_share))
        start = _by_search(searching, budgets, use_all_time=not whole and task.clock.limited)
        if alone and start is not None and (reply := task.evaluator.reply(start)) is not None:
            return Balance(
                Result(start, choice=reply.choice, matched=task.changes is None, delegate="search")
            )

    found = Balance(Result())
    with suppress(OutOfTimeError):
        task = _limited(task, method)
        movable = None if whole or rows <= LIMITS.cheap_rows else _worth_freeing(task, start)
        if movable is None or task.estimated_rows(movable) <= LIMITS.restricted_rows:
            found = _by_milp(task, budgets, movable, start or task.start)
    if found.result.remapping is None and start is not None and not found.proven:
        start = task.evaluator.with_circuits(start.rack_of)
        if not task.evaluator.broken_rules(start):
            return Balance(Result(start, delegate="search"), bound=found.bound)
    return found


def _limited(task: Task, method: str) -> Task:
    """Return the task with a limit for its MILPs, unless it has one or a proof was asked for."""
    if method == "exact" or task.options.time_limit is not None:
        return task
    seconds = max(_PARAMS.milp_seconds / task.pods, _PARAMS.fewest_seconds)
    return task.subtask(task.clock.share(at_most=seconds))


def _by_search(task: Task, budgets: Budgets, *, use_all_time: bool) -> Remapping | None:
    with uncharged():
        from bilevel_vnt.heuristics.local_search.balancer import cool_by_search

    return cool_by_search(task, budgets, use_all_time=use_all_time)


def _by_flavours(
    task: Task, budgets: Budgets, method: str, model: FlavourModel, start: Remapping | None
) -> Balance | None:
    """Return the best plan in counts of VMs. None if that breaks a rule once VMs are named."""
    search, evaluator, clock = (
        FlavourSearch(model, budgets, task.backend),
        task.evaluator,
        task.clock,
    )
    task.report("rebalance: counting the VMs by flavour")
    search.try_the_lp_bound(_limited(task, method).clock.share(_PARAMS.lp_bound_share))
    starts, is_large = [start, task.start], task.estimated_rows() > LIMITS.cheap_rows
    if not search.is_coolest and search.bound < math.inf and is_large:
        starts.append(
            _by_search(
                task.subtask(clock.share(_PARAMS.search_share)), budgets, use_all_time=clock.limited
            )
        )
    replies = [evaluator.reply(evaluator.with_circuits(each.rack_of)) for each in starts if each]
    known = [
        r
        for r in replies
        if r and budgets.allow(evaluate(task.pod, r.remapping).latency, r.migrations)
    ]
    clock = _limited(task, method).clock
    if not search.outcome.proven and search.bound < math.inf:
        if known:
            search.start_from(min(known, key=cmp_to_key(balance_rank)).remapping.rack_of, clock)
        search.finish(clock, _PARAMS.cost_share if is_large and known else 0.7)

    found, counted = search.outcome, None
    bound = -math.inf if task.unresolvable else found.bound
    if found.values is not None:
        counted = evaluator.reply(evaluator.with_circuits(model.placement(found.values)))
        figures = (aim.at(found.values) for aim in model.aims)
        if counted is None or not all(
            map(reaches, figures, (counted.cost, counted.value, counted.migrations))
        ):
            return None
    best = min(filter(None, [counted, *known]), key=cmp_to_key(balance_rank), default=None)
    if best is None:
        return Balance(
            Result(leader_bound=bound if bound == math.inf else -math.inf), bound == math.inf
        )
    result = Result(best.remapping, delegate="exact" if best is counted else "search")
    return Balance(result, found.proven and not task.unresolvable, min(bound, best.cost))


def _worth_freeing(task: Task, start: Remapping | None) -> Flags:
    """Return the VMs that cool the pod, and those that the user's rules make move."""
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

    search = LocalSearch(task.subtask(task.clock.share(_PARAMS.search_share)))
    return moved_by(task.pod, [start, search.run(1).remapping])


def _by_milp(
    task: Task, budgets: Budgets, movable: Flags | None, start: Remapping | None
) -> Balance:
    compiled, backend, clock = task.compiled(movable), task.backend, task.clock
    milp = compiled.high_point.with_rows(budget_rows(budgets, compiled))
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
