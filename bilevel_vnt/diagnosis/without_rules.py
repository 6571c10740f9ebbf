"""The paper's own model, where having no plan means that the VMs cannot be packed."""

from collections.abc import Sequence

from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.diagnosis import spreading
from bilevel_vnt.diagnosis.extra_capacity import Remedy, measure, meets_bound
from bilevel_vnt.diagnosis.simple_causes import plain_causes


def causes(task: Task, known: Sequence[str]) -> list[str]:
    found = [*known] or plain_causes(task.pod)
    if not found and _worth_a_solver(task):
        from bilevel_vnt.diagnosis.conflict import conflict_in_words
        from bilevel_vnt.diagnosis.system import packing

        found = conflict_in_words(packing(task.pod), task.exact_backend, task.clock)
    return found or [
        "Each VM fits some rack and the totals suffice, but no placement of all the VMs keeps "
        "every rack within its capacity."
    ]


def remedy(task: Task) -> Remedy:
    pod = task.pod
    extra = spreading.needed_for(pod, spreading.spread(pod, task.clock))
    bound = spreading.lower_bound(pod)
    if not meets_bound(pod, extra, bound) and _worth_a_solver(task):
        from bilevel_vnt.diagnosis.least_capacity import least_extra_capacity
        from bilevel_vnt.diagnosis.system import packing

        other, other_bound = least_extra_capacity(
            packing(pod), task.exact_backend, task.clock, bound
        )
        bound = max(bound, other_bound)
        if other is not None and not meets_bound(pod, extra, measure(pod, other)):
            extra = other
    return Remedy(extra, meets_bound(pod, extra, bound))


def _worth_a_solver(task: Task) -> bool:
    return Traits(task, routing=False).solvable_model and not task.clock.expired
