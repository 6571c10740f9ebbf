"""The bilevel optimum by cutting planes on the high-point relaxation."""

from bilevel_vnt.strategies.exact.rounds import Rounds
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


def solve(task: Task) -> Result:
    return Rounds(task).run()
