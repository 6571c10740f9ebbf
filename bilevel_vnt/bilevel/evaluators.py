"""What a remapping is worth: by the instance's arrays, or by the model with the user's rules."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import RESOURCES, Ints
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.matching import with_best_pairing
from bilevel_vnt.errors import BrokenRuleError

if TYPE_CHECKING:
    from bilevel_vnt.bilevel.model_evaluator import ModelEvaluator


def evaluator_for(task: Task) -> "ArrayEvaluator | ModelEvaluator":
    if task.arrays_suffice:
        return ArrayEvaluator(task)
    if task.rules.complete:
        return RuleEvaluator(task)
    with uncharged():
        from bilevel_vnt.bilevel.model_evaluator import ModelEvaluator

    return ModelEvaluator(task)


class ArrayEvaluator:
    """For the paper's model. It needs neither Pyomo nor a solver."""

    changed = False

    def __init__(self, task: Task) -> None:
        self.task, self.pod = task, task.pod

    def unmoved(self) -> Result | None:
        """The optimum of a pod that fits: it migrates nothing, and matching is the best reply."""
        if not evaluate(self.pod, current_state(self.pod)).fits:
            return None
        remapping = with_best_pairing(self.pod, self.pod.columns.home)
        hotspots = evaluate(self.pod, remapping).hotspots
        return Result(
            remapping, leader_bound=0.0, follower_bound=hotspots, ties_proven=True, matched=True
        )

    def with_circuits(self, rack_of: Ints) -> Remapping:
        return with_best_pairing(self.pod, rack_of)

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        return {}

    def broken_rules(self, remapping: Remapping) -> list[str]:
        c, overloaded = self.pod.columns, evaluate(self.pod, remapping).overloaded
        full = [
            f"follower.capacity[{c.rack_ids[r]},{RESOURCES[k]}]" for r, k in np.argwhere(overloaded)
        ]
        return full + self.task.rules.broken(remapping.rack_of)

    def leader_sign(self, remapping: Remapping) -> float:
        return 1.0

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        remapping = remapping if result.matched else self.with_circuits(remapping.rack_of)
        if self.task.user_model is not None:  # it is to hold the plan's values
            from bilevel_vnt.bilevel.model_evaluator import ModelEvaluator

            return ModelEvaluator(self.task).value(remapping, result, re_pair=False)
        after = evaluate(self.pod, remapping)
        return Valuation(remapping, after.latency, after.hotspots)


class RuleEvaluator(ArrayEvaluator):
    """For the paper's model with rules on the placement."""

    changed = True

    def unmoved(self) -> Result | None:
        if self.task.rules.contradictory:
            return Result(leader_bound=math.inf)
        return None if self.task.rules.broken(self.pod.columns.home) else super().unmoved()

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        return None if self.broken_rules(remapping) else {}

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        if broken := self.broken_rules(remapping):
            raise BrokenRuleError(", ".join(broken[:5]))
        return super().value(remapping, result)
