"""The paper's own model, where having no plan means that the VMs cannot be packed."""

from bilevel_vnt.strategies.diagnosis import spreading
from bilevel_vnt.strategies.diagnosis.amounts import Remedy, measure, reaches
from bilevel_vnt.strategies.diagnosis.plain import plain_causes
from bilevel_vnt.strategies.task import Task

_MAX_COLUMNS = 20_000  # VMs × racks; beyond it a solver finds nothing in a few seconds


def causes(task: Task) -> list[str]:
    found = plain_causes(task.pod)
    if not found and _worth_a_solver(task):
        from bilevel_vnt.strategies.diagnosis.conflict import conflict_in_words
        from bilevel_vnt.strategies.diagnosis.system import packing

        found = conflict_in_words(packing(task.pod), task.exact_backend, task.clock)
    return found or [
        "Each VM fits some rack and the totals suffice, but no placement of all the VMs keeps "
        "every rack within its capacity."
    ]


def remedy(task: Task) -> Remedy:
    pod = task.pod
    extra = spreading.needed_for(pod, spreading.spread(pod, task.clock))
    bound = spreading.lower_bound(pod)
    if not reaches(pod, extra, bound) and _worth_a_solver(task):
        from bilevel_vnt.strategies.diagnosis.stretching import stretch
        from bilevel_vnt.strategies.diagnosis.system import packing

        other, other_bound = stretch(packing(pod), task.exact_backend, task.clock, bound)
        bound = max(bound, other_bound)
        if other is not None and not reaches(pod, extra, measure(pod, other)):
            extra = other
    return Remedy(extra, reaches(pod, extra, bound))


def _worth_a_solver(task: Task) -> bool:
    c = task.pod.columns
    return len(c.vm_ids) * len(c.rack_ids) <= _MAX_COLUMNS and not task.clock.expired
