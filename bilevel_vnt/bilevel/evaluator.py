"""What a remapping is worth under the paper's model. It needs neither Pyomo nor a solver."""

import numpy as np

from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import with_best_pairing

Choice = dict[str, float] | None  # the leader's added variables; None leaves them to the evaluator


class Evaluator:
    """`Task.evaluator` is this, or a ChangeEvaluator if the model was changed."""

    leader_sign = 1.0  # −1 where the leader maximises
    matching_suffices = True

    def __init__(self, pod: Instance) -> None:
        self.pod = pod

    def reply(
        self, remapping: Remapping, choice: Choice = None, *, follower_alone: bool = False
    ) -> Reply | None:
        """Return its figures, or None if it breaks a row: of either level, or of the follower's."""
        after = evaluate(self.pod, remapping)
        figures = after.latency, after.hotspots, after.migrations, after.hotspots
        return Reply(remapping, *figures) if after.fits else None

    def unmoved(self) -> Result | None:
        """Return the optimum of a pod that fits: no migration, and the circuits by matching."""
        if not evaluate(self.pod, current_state(self.pod)).fits:
            return None
        remapping = with_best_pairing(self.pod, self.pod.columns.home)
        hotspots = evaluate(self.pod, remapping).hotspots
        return Result(remapping, 0.0, hotspots, ties_proven=True, tie_settled=True, matched=True)

    def with_circuits(self, rack_of: Ints) -> Remapping:
        """Return the placement with the circuits that the follower likes best."""
        return with_best_pairing(self.pod, rack_of)

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        """Return the values of the leader's added variables; None if it breaks a rule."""
        return {}

    def broken_rules(self, remapping: Remapping) -> list[str]:
        c = self.pod.columns
        overloaded = np.argwhere(self._overloaded(remapping))
        return [f"follower.capacity[{c.rack_ids[r]},{RESOURCES[k]}]" for r, k in overloaded]

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        """Return the plan's objectives, with its circuits tidied."""
        remapping = remapping if result.matched else self.with_circuits(remapping.rack_of)
        after = evaluate(self.pod, remapping)
        return Valuation(remapping, after.latency, after.hotspots)

    def tidied(self, reply: Reply) -> Reply:
        """Return the same placement with the coolest circuits, and of those the fewest new ones."""
        return self.reply(self.with_circuits(reply.remapping.rack_of)) or reply

    def _overloaded(self, remapping: Remapping) -> np.ndarray:
        return evaluate(self.pod, remapping).overloaded
