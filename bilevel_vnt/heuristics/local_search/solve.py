"""Local search as a strategy runs it."""

import math
from dataclasses import replace

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.sat_oracle import SatOracle
from bilevel_vnt.bilevel.remapping_enumeration import MAX_RACKS_TO_ENUMERATE
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.starting import enumerate_small_pod, start_local_search

_PARAMS = LocalSearchParams()


def search(task: Task, effort: int | None = None, *, prove: bool = False) -> Result:
    """`effort` is the number of stages. Without it, a time limit is used to the full.

    `prove` asks for a proven reply, which a pod of a few racks gets anyway.
    """
    racks = len(task.pod.columns.rack_ids)
    use_all_time = effort is None and task.options.time_limit is not None
    if not task.rules.complete:
        return _on_the_model(task, effort, use_all_time)
    if task.arrays_suffice and (result := enumerate_small_pod(task)) is not None:
        return result
    if effort is None and prove:
        in_all = min(_PARAMS.stages_per_rack * racks, _PARAMS.most_stages)
        effort = max(_PARAMS.fewest_stages, in_all // task.pods)
    effort = effort or max(1, _PARAMS.quick_stages // task.pods)
    searching = task.subtask(task.clock.share(0.7)) if task.pessimistic else task
    result = start_local_search(searching, prove=prove or racks <= MAX_RACKS_TO_ENUMERATE).run(
        effort, use_all_time=use_all_time
    )
    if result.remapping is None and not task.arrays_suffice:
        return _on_the_model(task, 1, use_all_time)
    return _with_pessimistic_reply(task, result) if task.pessimistic else result


def _on_the_model(task: Task, effort: int | None, use_all_time: bool) -> Result:
    with uncharged():
        from bilevel_vnt.heuristics.local_search.with_rules import SearchWithRules

    return SearchWithRules(task).run(effort or 1, use_all_time=use_all_time)


def _with_pessimistic_reply(task: Task, result: Result) -> Result:
    """The VMs were chosen for an optimistic follower, whose bound holds for this one too."""
    if result.remapping is None:
        return result
    budget = Budget(task.clock, math.inf if task.clock.limited else _PARAMS.first_proof_work)
    oracle = SatOracle.of(task.rules, result.remapping, budget)
    reply = oracle.best_reply(result.remapping, pessimistic=True)
    return replace(
        result,
        remapping=reply.remapping,
        follower_bound=max(result.follower_bound, reply.hotspot_bound),
        keeps_tie_rule=reply.tie_proven,
        ties_proven=False,
    )
