"""Local search at both levels, on arrays, for pods that are too large to prove."""

import math
from typing import TYPE_CHECKING, Annotated

import msgspec

from bilevel_vnt.clock import uncharged
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

if TYPE_CHECKING:
    from bilevel_vnt.strategies.search.plain import ArraySearch

_PROPOSAL_SHARE = 0.3  # of the time, under a changed model
_STAGES_FOR_ALL_PODS = 12


class Options(msgspec.Struct):
    effort: Annotated[
        Annotated[int, msgspec.Meta(ge=1)] | None,
        msgspec.Meta(
            description="stages for each pod; by default 12 ÷ pods, or all the time limit"
        ),
    ] = None


def solve(task: Task) -> Result:
    effort = task.options.effort
    return by_default(task) if effort is None else search(task, effort)


def by_default(task: Task) -> Result:
    effort = 1 if task.changed else max(1, _STAGES_FOR_ALL_PODS // task.pods)
    return search(task, effort, use_all_time=task.order.time_limit is not None)


def search(task: Task, effort: int, *, use_all_time: bool = False) -> Result:
    """Without `use_all_time`, the work is fixed, and the clock can only cut it short."""
    if not task.changed:
        return on_arrays(task).run(effort, use_all_time=use_all_time)
    with uncharged():
        from bilevel_vnt.strategies.search.ruled import RuledSearch

    proposal = on_arrays(task.handed_on(task.clock.share(_PROPOSAL_SHARE))).run(max(effort, 4))
    return RuledSearch(task).run(proposal.remapping, math.inf if use_all_time else effort)


def on_arrays(task: Task) -> "ArraySearch":
    """A search of the paper's problem, whatever the user has changed."""
    with uncharged():
        from bilevel_vnt.strategies.search.plain import ArraySearch
        from bilevel_vnt.strategies.search.rounds import compile_kernels

        task.report("loading the search; the first run compiles it")
        compile_kernels(len(task.pod.columns.rack_ids))
    task.report("searching")
    return ArraySearch(task)
