"""Meeting a rule on hot-spots by single moves, where the model is too large to branch on."""

from bilevel_vnt.clock import Clock
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.strategies.rounding.descent import Descent
from bilevel_vnt.strategies.rounding.problem import Problem
from bilevel_vnt.strategies.rounding.sheet import Sheet


def cooled(problem: Problem, start: Remapping, clock: Clock) -> Remapping | None:
    """Take load off the hot-spots until the rows hold; then undo what the objective dislikes."""
    descent = Descent(problem.program.pod, Sheet(problem, count_all_ports=False))
    remapping = descent.run(start, clock, cooling=True)
    return None if descent.scores(remapping)[0] > 0 else descent.run(remapping, clock)
