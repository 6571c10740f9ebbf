"""The bilevel optimum by cutting planes on the high-point relaxation."""

from typing import Annotated

import msgspec

from bilevel_vnt.strategies.exact.rounds import Rounds
from bilevel_vnt.strategies.exact.scout import Scout
from bilevel_vnt.strategies.exact.start import started_by_search
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

# On a tiny pod the rounds mostly end sooner than search would load, so it waits for a stall.
_TINY = 14  # VMs
_WAIT = 4  # replies


class Options(msgspec.Struct):
    search: Annotated[
        bool,
        msgspec.Meta(description="take plans and bounds from search; false is the model alone"),
    ] = True


def solve(task: Task) -> Result:
    if isinstance(task.options, Options) and not task.options.search:
        return Rounds(task).run()
    if len(task.pod.columns.vm_ids) <= _TINY:
        return Rounds(task, scout=Scout.of(task, wait=_WAIT)).run()
    return started_by_search(task)
