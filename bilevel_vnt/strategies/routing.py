"""Which leader's methods a pod gets under `auto`, `exact` and `search`.

Only this module asks how large the pod is and what kind of change it has; see `size_limits.py`. The
methods are enumeration, local search and cutting planes. None of them calls back.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.batch_judge import BatchJudge
from bilevel_vnt.bilevel.remapping_enumeration import RemappingEnumeration
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.primal_heuristic import SearchHeuristic
from bilevel_vnt.size_limits import LIMITS

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch


@dataclass(frozen=True)
class RoutingParams:
    enumeration_work: float = 1e7
    """In cells of arrays, for a pod of few racks."""
    tiny_enumeration_work: float = 3e8
    """The same, for a pod that also has few VMs."""
    replies_before_search: int = 4
    """On such a pod the cuts mostly end unaided, so the heuristic waits for so many replies."""
    builds_in_limit: int = 8
    """The whole model is worth building if the time would allow that so often."""
    exact_rounds: int = 40
    """Without a time limit, `auto` stops the cuts after so many rounds. The pods share them."""
    fewest_rounds: int = 10
    """Each pod gets at least so many."""
    round_nodes: int = 2_000
    """The node limit of each of those rounds."""
    exact_seconds: float = 20.0
    """In place of those rounds, where the cuts ask a MILP for every reply."""
    fewest_seconds: float = 5.0
    """Each pod gets at least so long."""


_PARAMS, _SEARCH = RoutingParams(), LocalSearchParams()


def auto(task: Task) -> Result:
    """Run `exact` on a small pod and `search` on a large one, and the other if that fails."""
    c = task.pod.columns
    if not _has_countable_choices(task):
        return _search_with_proofs(task)
    first, second = _limited_exact, _search_with_proofs
    if len(c.vm_ids) * len(c.rack_ids) ** 2 > LIMITS.exact_first:
        first, second = second, first
    if (result := first(task)).remapping is not None or result.infeasible:
        return result
    other = second(task)
    return other if other.remapping is not None or other.infeasible else result


def exact(task: Task, *, model_alone: bool = False, **limits: Any) -> Result:
    """Prove the optimum. `limits` are fields of CuttingPlaneParams."""
    if not (model_alone or task.options.names_a_milp) and (result := _enumerate(task)):
        return result
    with uncharged():
        load_pyomo()
        from bilevel_vnt.bilevel.cutting_planes import CuttingPlaneParams, CuttingPlanes
        from bilevel_vnt.model.deferred import SECONDS_PER_ROW

    cuts = partial(CuttingPlanes, task, params=CuttingPlaneParams(**limits))
    if model_alone:
        return cuts().run()
    make_search, shortcut = partial(_local_search, task, prove=True), partial(_enumerate, task)
    if len(task.pod.columns.vm_ids) <= LIMITS.tiny_vms:
        worth_compiling = make_search if _is_the_papers_problem(task) else None
        wait = _PARAMS.replies_before_search
        return cuts(heuristic=SearchHeuristic(task, shortcut, worth_compiling, wait)).run()

    rows = task.estimated_rows()
    too_large = rows > LIMITS.buildable_rows
    if too_large or rows * SECONDS_PER_ROW * _PARAMS.builds_in_limit > task.clock.remaining:
        result = search(task, prove=True)
        why = "is too large to build" if too_large else "needs a longer time limit"
        result.notes.append(
            f"The whole model, of about {rows:,} rows, {why}; search chose the VMs."
        )
        return result

    heuristic = SearchHeuristic(task, shortcut, make_search)
    incumbent = heuristic.improve()
    if incumbent and incumbent.final and not task.options.names_a_milp:
        return heuristic.result()
    result = Result()
    with suppress(OutOfTimeError):
        method = cuts(heuristic=heuristic)
        result = method.run(incumbent)
        if result.infeasible or (method.best is not None and method.best.proven):
            return result
    # The cuts have no proven reply. At least no single move improves that of search.
    if (found := heuristic.result()).remapping is None:
        return result
    bound = max(found.leader_bound, result.leader_bound)
    return replace(found, leader_bound=bound, details=result.details)


def search(task: Task, effort: int | None = None, *, prove: bool = False) -> Result:
    """Search for `effort` stages, or else for all of a time limit.

    `prove` asks for a proven reply, which a pod of a few racks gets anyway.
    """
    if result := _enumerate(task):
        return result
    use_all_time = effort is None and task.options.time_limit is not None
    if effort is None and prove:
        in_all = min(_SEARCH.stages_per_rack * len(task.pod.columns.rack_ids), _SEARCH.most_stages)
        effort = max(_SEARCH.fewest_stages, in_all // task.pods)
    effort = effort or max(1, _SEARCH.quick_stages // task.pods)
    return _local_search(task, prove=prove).run(effort, use_all_time=use_all_time)


def _limited_exact(task: Task) -> Result:
    if task.options.time_limit is not None:
        result, stopped = exact(task), ""
    elif _is_the_papers_problem(task):
        rounds = max(_PARAMS.exact_rounds // task.pods, _PARAMS.fewest_rounds)
        result = exact(task, max_rounds=rounds, round_nodes=_PARAMS.round_nodes)
        stopped = f"{rounds} rounds" if result.details.get("rounds", 0) >= rounds else ""
    else:
        seconds = max(_PARAMS.exact_seconds / task.pods, _PARAMS.fewest_seconds)
        result = exact(task.subtask(clock := task.clock.share(at_most=seconds)))
        stopped = f"{seconds:.0f} s" if clock.expired else ""
    if stopped and not (task.clock.expired or result.ties_proven or result.infeasible):
        result.notes.append(f"auto stopped exact after {stopped}; a time limit gives it more.")
    result.delegate = "exact"
    return result


def _search_with_proofs(task: Task) -> Result:
    racks = len(task.pod.columns.rack_ids)
    small = racks <= LIMITS.proven_racks or racks * task.pods <= LIMITS.proven_racks_in_all
    result = search(task, prove=small or task.pessimistic or task.options.time_limit is not None)
    result.delegate = "search"
    return result


def _enumerate(task: Task) -> Result | None:
    """Return the optimum if the pod is small enough to try everything, in NumPy."""
    c = task.pod.columns
    if len(c.rack_ids) > LIMITS.enumerated_racks:
        return None
    if task.changes is None:
        judge = BatchJudge(task.pod)
    else:
        from bilevel_vnt.bilevel.change_judge import ChangeJudge, can_judge

        changes = task.changes
        terms = changes.milp.width * len(changes.constraints)
        if terms > LIMITS.expanded_terms or not can_judge(changes):
            return None
        judge = ChangeJudge(changes, pessimistic=task.pessimistic)
    tiny = len(c.vm_ids) <= LIMITS.tiny_vms
    work = _PARAMS.tiny_enumeration_work if tiny else _PARAMS.enumeration_work
    result = task.once("enumeration", RemappingEnumeration(task, judge, work).run)
    return None if result is None else replace(result, notes=[])


def _local_search(task: Task, *, prove: bool) -> "LocalSearch":
    with uncharged():
        from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

    few_racks = len(task.pod.columns.rack_ids) <= LIMITS.enumerated_racks
    exhaustive = few_racks and _is_the_papers_problem(task)
    return LocalSearch(task, prove=prove or few_racks, exhaustive=exhaustive)


def _is_the_papers_problem(task: Task) -> bool:
    """Tell whether only rules on the placement are added, and the follower is an optimist."""
    return task.rules.complete and not task.pessimistic


def _has_countable_choices(task: Task) -> bool:
    """Tell whether the leader's added variables that the follower sees are bounded integers."""
    if (changes := task.changes) is None:
        return True
    span = (changes.milp.upper - changes.milp.lower)[changes.linking]
    return bool(np.all((span <= 0) | (changes.milp.integer[changes.linking] & (span < math.inf))))
