"""What a remapping is worth under the paper's model. With one port a rack it needs no solver."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock, Overtime
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.bilevel.sat.pairing import coolest_pairing
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import Remapping, evaluate, rack_loads
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.tolerances import tolerated

_PAIRING_WORK = 1.0  # CP-SAT's, and the most seconds past the limit. The pods share it.

Choice = dict[str, float] | None  # the leader's added variables; None leaves them to the evaluator


class Evaluator:
    """`Task.evaluator` is this, or a ChangeEvaluator if the model was changed."""

    leader_sign = 1.0  # −1 where the leader maximises
    wants_coolest_circuits = True

    def __init__(self, pod: Instance, clock: Clock, pods: int = 1) -> None:
        self.pod, self._clock, self._pods = pod, clock, pods

    def reply(
        self, remapping: Remapping, choice: Choice = None, *, follower_alone: bool = False
    ) -> Reply | None:
        """Return its figures, or None if it breaks a row: of either level, or of the follower's."""
        after = evaluate(self.pod, remapping)
        figures = after.latency, after.hotspots, after.migrations, after.hotspots
        return Reply(remapping, *figures) if after.fits else None

    def overloaded(self, rack_of: Ints) -> Flags:
        """Return racks × RESOURCES: the loads that break Eq. 7."""
        return rack_loads(self.pod, rack_of) > tolerated(self.pod.columns.capacity)

    def coolest(self, rack_of: Ints, start: Pairing | None = None) -> Remapping:
        """Return the placement with the coolest circuits, and of those the most old ones.

        With several ports they are the best that limited work finds, and no hotter than `start`.
        """
        found = with_cool_pairing(self.pod, rack_of, start)
        if self.pod.columns.pairs_all_racks:
            return found
        budget = Budget(
            Overtime(self._clock, _PAIRING_WORK / self._pods), _PAIRING_WORK / self._pods
        )
        return Remapping(rack_of, coolest_pairing(self.pod, found, budget))

    def with_circuits(self, rack_of: Ints) -> Remapping:
        """Return the placement with the circuits that the follower likes best."""
        return self.coolest(rack_of)

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        """Return the values of the leader's added variables; None if it breaks a rule."""
        return {}

    def broken_rules(self, remapping: Remapping) -> list[str]:
        c = self.pod.columns
        overloaded = np.argwhere(self.overloaded(remapping.rack_of))
        return [f"follower.capacity[{c.rack_ids[r]},{RESOURCES[k]}]" for r, k in overloaded]

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        """Return the plan's objectives, with its circuits tidied unless they stand."""
        if not result.circuits_stand:
            remapping = self.coolest(remapping.rack_of, remapping.pairing)
        after = evaluate(self.pod, remapping)
        return Valuation(remapping, after.latency, after.hotspots)

    def tidied(self, reply: Reply) -> Reply:
        """Return the same placement with the coolest circuits, and of those the fewest new ones."""
        return self.reply(self.coolest(reply.remapping.rack_of, reply.remapping.pairing)) or reply
