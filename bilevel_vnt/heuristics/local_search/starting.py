"""The two ways in. Enumeration comes first, since local search may have to be compiled."""

from dataclasses import replace
from typing import TYPE_CHECKING

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.remapping_enumeration import MAX_RACKS_TO_ENUMERATE, RemappingEnumeration
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

_PARAMS = LocalSearchParams()


def enumerate_small_pod(task: Task) -> Result | None:
    """The optimum of the paper's problem, if the pod is small enough to try everything."""
    c = task.pod.columns
    if len(c.rack_ids) > MAX_RACKS_TO_ENUMERATE:
        return None
    tiny = len(c.vm_ids) <= _PARAMS.tiny_vms
    work = _PARAMS.tiny_enumeration_work if tiny else _PARAMS.enumeration_work
    enumeration = RemappingEnumeration(task.pod, task.clock, work, pessimistic=task.pessimistic)
    result = task.once("enumeration", enumeration.run)
    return None if result is None else replace(result, notes=[])


def start_local_search(task: Task, *, prove: bool = False) -> "LocalSearch":
    with uncharged():
        from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

    return LocalSearch(task, prove=prove)
