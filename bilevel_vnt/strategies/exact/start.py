"""`exact` on a larger pod: search finds the plan, and the rounds mostly have only to prove it."""

import math
from contextlib import suppress
from dataclasses import replace

from bilevel_vnt.clock import OutOfTimeError
from bilevel_vnt.formulation.build import MAX_ROWS, SECONDS_PER_ROW
from bilevel_vnt.plan.evaluation import evaluate
from bilevel_vnt.strategies.completion import complete
from bilevel_vnt.strategies.exact.rounds import Rounds
from bilevel_vnt.strategies.exact.scout import Scout
from bilevel_vnt.strategies.replies import Follower, Reply, reaches
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.search import search
from bilevel_vnt.strategies.task import Task

_FIRST_EFFORT = 3
_SEARCH_SHARE = 0.3
_BUILDS_IN_LIMIT = 8  # a model is worth building if the time would allow it this often


def started_by_search(task: Task) -> Result:
    rows = 0 if task.user_model is not None else task.source.estimated_rows()
    if rows > MAX_ROWS or rows * SECONDS_PER_ROW * _BUILDS_IN_LIMIT > task.clock.remaining:
        return _without_whole_model(task, rows)

    scout = Scout.of(task)
    sighting = scout and scout.take_turn()
    if scout and scout.search:
        start = scout.search.result()
    else:
        start = search(task.handed_on(task.clock.share(_SEARCH_SHARE)), _FIRST_EFFORT)
    bound = -math.inf if start.infeasible else start.leader_bound  # no plan: the model must agree
    result, best = Result(leader_bound=bound), None
    with suppress(OutOfTimeError):
        if not (sighting and sighting.proven):
            best, sighting = _true_reply(task, start), None
        result = result if best is None else best.as_result(bound)
        rounds = Rounds(task, bound, best, scout)
        result, best = rounds.run(sighting), rounds.best
    start = scout.search.result() if scout and scout.search else start
    if result.infeasible or start.remapping is None:
        return result
    if best is not None and (best.proven or task.pessimistic):
        return result
    # With no proven reply, search's is the better bet: at least no single move improves it.
    return _as_fallback(
        task,
        replace(
            start, leader_bound=max(start.leader_bound, result.leader_bound), details=result.details
        ),
    )


def _without_whole_model(task: Task, rows: int) -> Result:
    """A plan at the bound that the arrays give needs only the follower's proof."""
    start = search(task.handed_on(task.clock.share(_SEARCH_SHARE)), _FIRST_EFFORT)
    result = None
    if start.remapping is not None:
        at_bound = reaches(start.leader_bound, evaluate(task.pod, start.remapping).latency)
        if at_bound or task.pessimistic:
            with suppress(OutOfTimeError):
                reply = _true_reply(task, start)
                if reply is not None and (reply.proven or task.pessimistic):
                    result = reply.as_result(start.leader_bound)
    if result is None and task.order.time_limit and not (task.changed or task.clock.expired):
        start = _better(task, start, search(task, _FIRST_EFFORT, use_all_time=True))
    result = result or _as_fallback(task, start)
    why = "is too large to build" if rows > MAX_ROWS else "needs a longer time limit"
    result.notes.append(f"The whole model, of about {rows:,} rows, {why}; search chose the VMs.")
    return result


def _better(task: Task, first: Result, second: Result) -> Result:
    def latency(result: Result) -> float:
        return (
            math.inf if result.remapping is None else evaluate(task.pod, result.remapping).latency
        )

    return min(second, first, key=latency)


def _as_fallback(task: Task, start: Result) -> Result:
    if task.pessimistic and start.remapping is not None:
        return replace(start, keeps_tie_rule=False, ties_proven=False)
    return start


def _true_reply(task: Task, start: Result) -> Reply | None:
    if start.remapping is None:
        return None
    task.report("exact: proving the follower's reply")
    picked = start.remapping.rack_of != task.pod.columns.home
    follower = Follower.of(task.handed_on(task.clock.share(0.7)), picked)
    values = complete(follower.program, start.remapping, task.backend, follower.clock, start.choice)
    return None if values is None else follower.reply_to(values, start=values).reply
