"""Picks a strategy for each pod."""

from bilevel_vnt.strategies import exact
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


def solve(task: Task) -> Result:
    result = exact.solve(task)
    result.delegate = "exact"
    return result
