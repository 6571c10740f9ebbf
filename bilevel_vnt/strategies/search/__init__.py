"""Local search at both levels, on arrays, for pods that are too large to prove."""

from typing import Annotated

import msgspec

from bilevel_vnt.clock import uncharged
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


class Options(msgspec.Struct):
    effort: Annotated[
        int, msgspec.Meta(ge=1, description="stages of search; a time limit may allow more")
    ] = 1


def solve(task: Task) -> Result:
    effort, use_all_time = task.options.effort, task.order.time_limit is not None
    if not task.changed:
        return on_arrays(task, effort, use_all_time=use_all_time)
    with uncharged():
        from bilevel_vnt.strategies.search.ruled import search_with_rules

    return search_with_rules(task, effort, use_all_time=use_all_time)


def on_arrays(task: Task, effort: int, *, use_all_time: bool = False) -> Result:
    """Search the paper's problem, whatever the user has changed: for a changed one, only a hint."""
    with uncharged():
        from bilevel_vnt.strategies.search.plain import search
        from bilevel_vnt.strategies.search.rounds import compile_kernels

        task.report("loading the search; the first run compiles it")
        compile_kernels(len(task.pod.columns.rack_ids))
    task.report("searching")
    return search(task, effort, use_all_time=use_all_time)
