"""The proven bilevel optimum: by enumeration on a small pod, and else by cutting planes."""

from typing import Annotated

import msgspec

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.strategies import routing


class Options(msgspec.Struct):
    search: Annotated[
        bool,
        msgspec.Meta(description="take plans and bounds from search; false is the model alone"),
    ] = True


def solve(task: Task) -> Result:
    return routing.exact(task, model_alone=not task.strategy_options.search)
