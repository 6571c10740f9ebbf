"""What a remapping is worth under the paper's model. With one port a rack it needs no solver."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import Remapping, evaluate, rack_loads
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import port_relief, with_cool_pairing
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.rewiring import Rewiring
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.size_limits import LIMITS

if TYPE_CHECKING:
    from bilevel_vnt.backends.base import Backend

Choice = dict[str, float] | None  # the leader's added variables; None leaves them to the evaluator


class Evaluator:
    """`Task.evaluator` is this, or a ChangeEvaluator if the model was changed."""

    leader_sign = 1.0  # −1 where the leader maximises
    wants_coolest_circuits = True

    def __init__(self, pod: Instance, backend: Callable[[], "Backend"], clock: Clock) -> None:
        self.pod, self._backend, self._clock = pod, backend, clock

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

        With several ports on more than a few racks, they are only good, and no hotter than `start`.
        """
        c, found = self.pod.columns, with_cool_pairing(self.pod, rack_of, start)
        if c.pairs_all_racks:
            return found
        relief = port_relief(self.pod, rack_of)

        def rank(pairing: Pairing) -> tuple[int, int]:
            return int(relief.hot(pairing.matrix).sum()), pairing.missing(c.circuits)

        pairing = Rewiring(relief, found.pairing).keep(c.pairing).pairing
        if len(c.rack_ids) <= LIMITS.enumerated_racks and rank(pairing) > (
            relief.hopeless.sum(),
            0,
        ):
            with uncharged():
                from bilevel_vnt.bilevel.pairing import re_paired
                from bilevel_vnt.matrix.changes import Changes

            best = re_paired(Changes.none(self.pod), rack_of, None, self._backend(), self._clock)
            pairing = min(pairing, best.pairing if best else pairing, key=rank)
        return Remapping(rack_of, pairing)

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
