"""Plans by the methods that need no compiler, for a run that cannot wait for the search."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cmp_to_key

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, uncharged
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task, load_pyomo
from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.heuristics.cooling import cooler_remappings
from bilevel_vnt.heuristics.greedy import greedy_placement

_APPROX_SHARE = 0.6  # of the time; the rest is for the follower
_MOST_SECONDS = 20.0  # for all of it, since the search is compiled by then


def stand_in_reply(task: Task, *, prove: bool) -> Reply | None:
    """Return the best of the user's start, `approx` and a greedy plan, each with its reply."""
    clock, best = task.clock.share(at_most=_MOST_SECONDS), None
    greedy = _greedy(task)
    plans = [_started(task), _approximated(task, clock.share(_APPROX_SHARE)) or greedy]
    for plan in filter(None, plans):
        if prove:
            picked, start = plan.remapping.picked(task.pod), plan.remapping
            answer = Follower(task).answer(picked, plan.choice, start=start, budget=Budget(clock))
            reply = answer.reply or (None if answer.conclusive else plan)
        else:
            reply = plan
        best = reply if reply is not None and reply.beats(best) else best
    return best


def stand_in_cooling(task: Task, budgets: Budgets) -> Remapping | None:
    """Return the coolest plan within the budgets that curing one hot-spot after another finds."""
    clock, rules, home = task.clock.share(at_most=_MOST_SECONDS), task.rules, task.pod.columns.home

    def is_within_budgets(plan: Reply | None) -> bool:
        latency = math.inf if plan is None else evaluate(task.pod, plan.remapping).latency
        return plan is not None and budgets.allow(latency, plan.migrations)

    def is_allowed(rack_of: Ints, latency: float) -> bool:
        moved = (rack_of != home).nonzero()[0]
        within = budgets.allow(latency, len(moved)) and rules.allowed[moved, rack_of[moved]].all()
        return bool(within) and len(rules.rows.broken(rack_of)) == 0

    plans = [plan for plan in (_started(task), _greedy(task)) if plan and is_within_budgets(plan)]
    if not plans:
        plan = _approximated(task, clock.share(_APPROX_SHARE))
        if plan is None or not is_within_budgets(plan):
            return None
        plans = [plan]
    rank = cmp_to_key(balance_rank)
    best = min(plans, key=rank)
    for remapping in cooler_remappings(rules.narrowed_pod, best.remapping, clock, keeps=is_allowed):
        if (plan := task.evaluator.reply(remapping)) is not None:
            best = min(best, plan, key=rank)
    return best.remapping


def _started(task: Task) -> Reply | None:
    return None if task.start is None else _with_circuits(task, task.start.rack_of)


def _greedy(task: Task) -> Reply | None:
    rack_of = greedy_placement(task.rules)
    return None if rack_of is None else _with_circuits(task, rack_of)


def _with_circuits(task: Task, rack_of: Ints) -> Reply | None:
    return task.evaluator.reply(task.evaluator.with_circuits(rack_of))


def _approximated(task: Task, clock: Clock) -> Reply | None:
    if clock.expired:
        return None
    with uncharged():
        load_pyomo()
        from bilevel_vnt.heuristics.approximation import Approximation, ApproximationOptions

    task.report("the search is not compiled yet; approx stands in")
    with suppress(OutOfTimeError):
        result = Approximation(task.subtask(clock, ApproximationOptions())).run()
        if result.remapping and (reply := task.evaluator.reply(result.remapping, result.choice)):
            return replace(reply, bound=result.follower_bound - reply.offset)
    return None
