"""The bilevel optimum by cutting planes on the high-point relaxation."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated

import msgspec

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.completion import complete
from bilevel_vnt.bilevel.cutting_planes import CuttingPlanes
from bilevel_vnt.bilevel.follower_reply import FollowerOracle, Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.solve import SearchHeuristic, search
from bilevel_vnt.model.build import MAX_ROWS, SECONDS_PER_ROW


@dataclass(frozen=True)
class ExactParams:
    tiny_vms: int = 14
    """Up to this size the cuts mostly end before local search would load, so it starts late:"""
    tiny_replies: int = 4
    """after this many replies."""
    search_share: float = 0.3
    """Of the time, for a search that runs before the cuts and not beside them."""
    reply_share: float = 0.7
    """Of the time left, for proving the reply to the plan of that search."""
    builds_in_limit: int = 8
    """The whole model is worth building if the time would allow that so often."""


_PARAMS = ExactParams()
_EFFORT = LocalSearchParams().effort_for_exact


class Options(msgspec.Struct):
    search: Annotated[
        bool,
        msgspec.Meta(description="take plans and bounds from search; false is the model alone"),
    ] = True


def solve(task: Task) -> Result:
    if isinstance(task.strategy_options, Options) and not task.strategy_options.search:
        return CuttingPlanes(task).run()
    if len(task.pod.columns.vm_ids) <= _PARAMS.tiny_vms:
        return CuttingPlanes(
            task, heuristic=SearchHeuristic.of(task, wait=_PARAMS.tiny_replies)
        ).run()
    return _from_search(task)


def _from_search(task: Task) -> Result:
    rows = 0 if task.user_model is not None else task.source.estimated_rows()
    if rows > MAX_ROWS or rows * SECONDS_PER_ROW * _PARAMS.builds_in_limit > task.clock.remaining:
        return _without_whole_model(task, rows)

    heuristic = SearchHeuristic.of(task)
    incumbent = heuristic and heuristic.improve()
    if heuristic and heuristic.search:
        start = heuristic.search.result()
    else:
        start = search(task.subtask(task.clock.share(_PARAMS.search_share)), _EFFORT)
    bound = -math.inf if start.infeasible else start.leader_bound  # no plan: the model must agree
    result, best = Result(leader_bound=bound), None
    with suppress(OutOfTimeError):
        if not (incumbent and incumbent.proven):
            best, incumbent = _true_reply(task, start), None
        result = result if best is None else best.as_result(bound)
        cuts = CuttingPlanes(task, bound, best, heuristic)
        result, best = cuts.run(incumbent), cuts.best
    start = heuristic.search.result() if heuristic and heuristic.search else start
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
    start = search(task.subtask(task.clock.share(_PARAMS.search_share)), _EFFORT)
    result = None
    if start.remapping is not None:
        at_bound = reaches(start.leader_bound, evaluate(task.pod, start.remapping).latency)
        if at_bound or task.pessimistic:
            with suppress(OutOfTimeError):
                reply = _true_reply(task, start)
                if reply is not None and (reply.proven or task.pessimistic):
                    result = reply.as_result(start.leader_bound)
    if (
        result is None
        and task.options.time_limit
        and task.arrays_suffice
        and not task.clock.expired
    ):
        start = _better(task, start, search(task, _EFFORT, use_all_time=True))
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
    picked = start.remapping.picked(task.pod)
    oracle = FollowerOracle.of(task.subtask(task.clock.share(_PARAMS.reply_share)), picked)
    values = complete(oracle.compiled, start.remapping, task.backend, oracle.clock, start.choice)
    return None if values is None else oracle.evaluate(values, start=values).reply
