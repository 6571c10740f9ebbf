"""Local search at both levels, on arrays, for pods that are too large to prove."""

from typing import Annotated

import msgspec

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.strategies import routing


class Options(msgspec.Struct):
    effort: Annotated[
        Annotated[int, msgspec.Meta(ge=1)] | None,
        msgspec.Meta(
            description="stages for each pod; by default 12 ÷ pods, or all the time limit"
        ),
    ] = None


def solve(task: Task) -> Result:
    return routing.search(task, task.strategy_options.effort)
