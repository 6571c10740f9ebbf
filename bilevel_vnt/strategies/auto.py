"""Picks `exact` or `search` for each pod by its size, proves the reply where it can, and ends."""

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.strategies import routing


def solve(task: Task) -> Result:
    return routing.auto(task)
