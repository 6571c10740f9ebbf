"""The bilevel optimum by cutting planes on the high-point relaxation."""

from bilevel_vnt.strategies.exact.rounds import Rounds
from bilevel_vnt.strategies.exact.start import started_by_search
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

_MAX_VMS_UNAIDED = 14  # up to here, the rounds end sooner than a search would load


def solve(task: Task) -> Result:
    if len(task.pod.columns.vm_ids) <= _MAX_VMS_UNAIDED:
        return Rounds(task).run()
    return started_by_search(task)
