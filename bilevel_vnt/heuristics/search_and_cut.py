"""`exact` beyond enumeration: search finds the plan, and cutting planes mostly only prove it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.completion import complete
from bilevel_vnt.bilevel.cutting_planes import CuttingPlaneParams, CuttingPlanes
from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle, Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.primal_heuristic import SearchHeuristic
from bilevel_vnt.heuristics.local_search.solve import search
from bilevel_vnt.model.build import MAX_ROWS, SECONDS_PER_ROW


@dataclass(frozen=True)
class ExactParams:
    tiny_vms: int = 14
    """Up to this size the cuts mostly end unaided, so the heuristic starts late:"""
    tiny_replies: int = 4
    """after this many replies."""
    search_share: float = 0.3
    """Of the time, for a search that runs before the cuts and not beside them."""
    rule_stages: int = 3
    """The effort of that search under a changed model."""
    reply_share: float = 0.7
    """Of the time left, for proving the reply to the plan of that search."""
    builds_in_limit: int = 8
    """The whole model is worth building if the time would allow that so often."""


_PARAMS = ExactParams()


def search_and_cut(task: Task, params: CuttingPlaneParams = CuttingPlaneParams()) -> Result:
    if len(task.pod.columns.vm_ids) <= _PARAMS.tiny_vms:
        heuristic = SearchHeuristic.of(task, wait=_PARAMS.tiny_replies)
        return CuttingPlanes(task, heuristic=heuristic, params=params).run()
    rows = 0 if task.user_model is not None else task.source.estimated_rows()
    if rows > MAX_ROWS or rows * SECONDS_PER_ROW * _PARAMS.builds_in_limit > task.clock.remaining:
        return _without_whole_model(task, rows)

    heuristic = SearchHeuristic.of(task)
    incumbent = heuristic and heuristic.improve()
    if heuristic:
        start = heuristic.result()
        if incumbent and incumbent.final and not task.options.names_a_milp:
            return start
    else:
        start = search(
            task.subtask(task.clock.share(_PARAMS.search_share)), _effort(task), prove=True
        )
    bound = -math.inf if start.infeasible else start.leader_bound  # no plan: the model must agree
    result, best = Result(leader_bound=bound), None
    with suppress(OutOfTimeError):
        if not (incumbent and incumbent.proven):
            best, incumbent = _true_reply(task, start), None
        result = result if best is None else best.as_result(bound)
        cuts = CuttingPlanes(task, bound, best, heuristic, params)
        result, best = cuts.run(incumbent), cuts.best
    start = heuristic.result() if heuristic else start
    if result.infeasible or start.remapping is None:
        return result
    if best is not None and (best.proven or (task.pessimistic and not task.rules.complete)):
        return result
    # The cuts have no proven reply. At least no single move improves that of search.
    return _as_fallback(
        task,
        replace(
            start, leader_bound=max(start.leader_bound, result.leader_bound), details=result.details
        ),
    )


def _without_whole_model(task: Task, rows: int) -> Result:
    """Search alone. Under a changed model, the pessimistic reply needs the restricted one."""
    if task.rules.complete:
        result = search(task, prove=True)
    else:
        start = search(task.subtask(task.clock.share(_PARAMS.search_share)), _effort(task))
        result = _as_fallback(task, start)
        with suppress(OutOfTimeError):
            reply = _true_reply(task, start) if task.pessimistic else None
            result = result if reply is None else reply.as_result(start.leader_bound)
    why = "is too large to build" if rows > MAX_ROWS else "needs a longer time limit"
    result.notes.append(f"The whole model, of about {rows:,} rows, {why}; search chose the VMs.")
    return result


def _effort(task: Task) -> int:
    return LocalSearchParams().effort_for_exact if task.rules.complete else _PARAMS.rule_stages


def _as_fallback(task: Task, start: Result) -> Result:
    if task.pessimistic and not task.rules.complete and start.remapping is not None:
        return replace(start, keeps_tie_rule=False, ties_proven=False)
    return start


def _true_reply(task: Task, start: Result) -> Reply | None:
    if start.remapping is None:
        return None
    task.report("exact: proving the follower's reply")
    picked = start.remapping.picked(task.pod)
    oracle = MilpOracle.of(task.subtask(task.clock.share(_PARAMS.reply_share)), picked)
    values = complete(oracle.compiled, start.remapping, task.backend, oracle.clock, start.choice)
    return None if values is None else oracle.evaluate(values, start=values).reply
