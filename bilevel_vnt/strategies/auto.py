"""Picks `exact` or `search` for each pod, by its size and the time, and always ends."""

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.local_search.solve import search

_SMALL = 120 * 10**2  # VMs × racks²: an 8-ray pod, with room to spare
_MEDIUM = 250 * 16**2  # worth a try given a minute
_MINUTE = 60.0
_EXACT_SECONDS = 20.0  # for all pods together, without a time limit


def solve(task: Task) -> Result:
    c, limited = task.pod.columns, task.options.time_limit is not None
    size = len(c.vm_ids) * len(c.rack_ids) ** 2
    patient = limited and task.clock.remaining >= _MINUTE
    steps = [_exact, _search]
    if size > (_MEDIUM if patient else _SMALL) and not task.pessimistic:
        steps.reverse()
    # The second gets its turn only if the first ends with no plan and no proof.
    result = steps[0](task)
    if result.remapping is None and not result.infeasible and not task.pessimistic:
        second = steps[1](task)
        return second if second.remapping is not None or second.infeasible else result
    return result


def _exact(task: Task) -> Result:
    with uncharged():
        from bilevel_vnt.strategies import exact

    clock, seconds = task.clock, max(_EXACT_SECONDS / task.pods, 5.0)
    if task.options.time_limit is None:
        clock = clock.share(at_most=seconds)
    result = exact.solve(task.subtask(clock))
    result.delegate = "exact"
    if clock.expired and not task.clock.expired and not (result.ties_proven or result.infeasible):
        result.notes.append(
            f"auto stopped exact after {seconds:.0f} s; a time limit gives it more."
        )
    return result


def _search(task: Task) -> Result:
    result = search(task)
    result.delegate = "search"
    return result
