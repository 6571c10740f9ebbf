"""Lines 4–34 of Algorithm 5: draw remappings, with the LP's values as probabilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import NOBODY, Floats, Ints
from bilevel_vnt.data.evaluation import Evaluation, Remapping, evaluate, rack_loads
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.heuristics.as_published.relaxation import Relaxation
from bilevel_vnt.heuristics.rounding.randomized_rounding import RoundingResult

_LAST_RESORT = 1e-9  # the weight of a choice that the LP does not use


@dataclass(frozen=True)
class DrawParams:
    tries_per_draw: int = 20
    """Repair: line 25 does not count a draw that overflows a rack, so the loop need not end."""


class Draws:
    def __init__(self, task: Task, relaxation: Relaxation, lp: Solution) -> None:
        assert lp.values is not None
        self.task, self.vms = task, relaxation.vms
        self.rng = task.once(
            "draws", lambda: np.random.default_rng(task.seed)
        )  # for all selections
        self.place = np.maximum(lp.values[relaxation.place], 0.0)
        self.circuit = np.maximum(lp.values[relaxation.circuit], 0.0)
        self.may_stay = lp.values[relaxation.stays] > 0
        self._settled = np.where(relaxation.movable, NOBODY, task.pod.columns.home)
        self.found = RoundingResult(bound=lp.bound, lp_bound=lp.bound, lp_value=lp.objective)

    def run(self, objective: Callable[[Evaluation], float]) -> Remapping | None:
        """Return the first draw within γ2 of the bound, or else the last of M."""
        found, options, remapping = self.found, self.task.strategy_options, None
        for rack_of in islice(self._fitting_placements(), options.draws):
            remapping = Remapping(rack_of, self._pairing())
            found.values, found.objective = (
                rack_of.astype(float),
                objective(evaluate(self.task.pod, remapping)),
            )
            found.by_draw.append(min([found.objective, *found.by_draw[-1:]]))
            found.fitting_draws += 1
            # Repair: line 28 divides by the bound, which can be 0.
            if found.gap == 0 or found.gap < options.rounding_gap:
                break
        return remapping

    def _fitting_placements(self) -> Iterator[Ints]:
        """Repair: if no independent draw fits, each VM draws among the racks with room left."""
        pod, draws = self.task.pod, self.task.strategy_options.draws
        for draw, tries in ((self._independent, DrawParams.tries_per_draw), (self._with_room, 1)):
            for _ in range(tries * draws):
                rack_of = draw()
                fits = (rack_loads(pod, rack_of) <= tolerated(pod.columns.capacity)).all()
                if fits and NOBODY not in rack_of:
                    yield rack_of
                if self.task.clock.expired:
                    return
            if self.found.fitting_draws:
                return

    def _independent(self) -> Ints:
        """Draw each VM's rack by itself (lines 5–8)."""
        rack_of = self._settled.copy()
        rack_of[self.vms] = self._drawn(self.place)
        return rack_of

    def _with_room(self) -> Ints:
        c, rack_of = self.task.pod.columns, self._settled.copy()
        room = tolerated(c.capacity) - rack_loads(self.task.pod, rack_of)
        for position in np.argsort(-self.place.max(axis=1), kind="stable"):
            vm = self.vms[position]
            has_room = (c.demand[vm] <= room).all(axis=1)
            has_room[c.home[vm]] &= self.may_stay[position]
            if not has_room.any():
                break
            rack_of[vm] = self._drawn((self.place[position] + _LAST_RESORT) * has_room)
            room[rack_of[vm]] -= c.demand[vm]
        return rack_of

    def _pairing(self) -> Pairing:
        """Draw the circuits (lines 9–23). Repair: `flag` is reset, and no rack is drawn twice."""
        free = self.task.pod.columns.optical.copy()
        partner = np.full(len(free), NOBODY)
        for rack in range(len(free)):
            if not free[rack]:
                continue
            weights = (self.circuit[rack] + _LAST_RESORT) * free
            alone = max(1 - self.circuit[rack].sum(), _LAST_RESORT)
            weights[rack] = alone * (free.sum() % 2)  # of an odd number, one draws itself
            other = int(self._drawn(weights))
            free[[rack, other]] = False
            if other != rack:
                partner[[rack, other]] = other, rack
        return Pairing.of_table(partner[:, None])

    def _drawn(self, weights: Floats) -> Ints:
        """Draw an index along the last axis, in proportion to its weight."""
        return (weights / self.rng.exponential(size=weights.shape)).argmax(axis=-1)
