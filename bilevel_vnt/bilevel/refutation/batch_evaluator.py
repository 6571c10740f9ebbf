"""What many placements are worth to both levels, each as the follower would complete it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bilevel_vnt.bilevel.refutation.formulas import Formulas, Level
from bilevel_vnt.bilevel.refutation.program import Program
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE, LOAD_TOLERANCE, tied_with, up_to_rounding
from bilevel_vnt.matrix.measures import Placements
from bilevel_vnt.matrix.milp import Linear

_CELLS = 250_000  # of the features in one pass, which bounds the memory


class Verdicts(NamedTuple):
    """One entry for each placement. An objective is infinite where its level's rules fail."""

    cost: Floats  # the follower's objective
    value: Floats  # the leader's


class BatchEvaluator:
    def __init__(self, formulas: Formulas, *, pessimistic: bool) -> None:
        system, self._pessimistic = formulas.system, pessimistic
        self._shape = len(formulas.completions.pairings), len(formulas.completions.settings), -1
        follower, both = formulas.of_follower(), formulas.of_both_levels()
        self._costs = Program(formulas, [follower])
        self._verdicts = Program(formulas, [follower, Level(both.checks, both.aims[:2])])
        self._hotspots = Program(formulas, [follower, both])
        self.cost_noise = _noise(system.cost, system.milp.magnitude)
        self.value_noise = _noise(system.value, system.milp.magnitude)
        self.cells, self.work = self._verdicts.cells, 0.0  # for one placement, and so far

    def refuting(self, others: Placements, verdicts: Verdicts) -> tuple[Flags, Floats]:
        """Tell which other replies the follower prefers, and return their costs too.

        `others` is decisions × tries × placements, and the verdicts are those of the placements.
        """
        shape, others = others.shape[1:], others.reshape(len(others), -1)
        if not self._pessimistic:
            cost = self._run(self._costs, others, lambda own: own.min(axis=0)).reshape(shape)
            return self.as_cheap(cost) < verdicts.cost, cost
        cost, value = (figure.reshape(shape) for figure in self.verdicts(others))
        worse = (value > tied_with(verdicts.value) + self.value_noise) & (value < np.inf)
        worse &= cost <= self.as_cheap(verdicts.cost)
        return worse | (self.as_cheap(cost) < verdicts.cost), cost

    def verdicts(self, placements: Placements) -> Verdicts:
        return Verdicts(*self._run(self._verdicts, placements, self._chosen))

    def completed(self, placements: Placements) -> tuple[Ints, Ints]:
        """Return the hot-spots of each placement, and the number of its pairing."""

        def coolest(own: Floats, cost: Floats, value: Floats, hot: Floats) -> tuple[Floats, Ints]:
            least, named = self._chosen(own, cost, value)
            tied = self._tied(least, cost, value)
            lowest = tied_with(tied.min(axis=1, keepdims=True))
            equal = np.isclose(tied, named, LATENCY_TOLERANCE, 0.0) & (tied <= lowest)
            hotspots = np.where(equal, hot.reshape(self._shape), np.inf).min(axis=1)
            return hotspots.min(axis=0), hotspots.argmin(axis=0)

        hotspots, pairing = self._run(self._hotspots, placements, coolest).round().astype(np.int64)
        return hotspots, pairing

    def as_cheap(self, cost: Floats) -> Floats:
        """Return the highest cost that ties with each."""
        return up_to_rounding(cost) + self.cost_noise

    def _tied(self, least: Floats, cost: Floats, value: Floats) -> Floats:
        """Return pairings × settings × placements: the value, or infinity if it costs more."""
        allowed = cost <= np.minimum(self.as_cheap(least), np.finfo(float).max)
        return np.where(allowed, value, np.inf).reshape(self._shape)

    def _chosen(self, own: Floats, cost: Floats, value: Floats) -> tuple[Floats, Floats]:
        """Return the least cost, and the value that the tie rule names.

        A pessimist may choose circuits badly, but may not inflate the other variables.
        """
        least = own.min(axis=0)
        tied = self._tied(least, cost, value).min(axis=1)
        if not self._pessimistic:
            return least, tied.min(axis=0)
        worst = np.where(tied < np.inf, tied, -np.inf).max(axis=0)
        return least, np.where(worst > -np.inf, worst, np.inf)

    def _run(self, program: Program, placements: Placements, reduce: Callable[..., Any]) -> Floats:
        count, step = placements.shape[1], max(64, _CELLS // program.width)
        self.work += (count + 200) * program.cells
        parts = (placements[:, start : start + step] for start in range(0, count, step))
        return np.hstack([reduce(*program.aims(part)) for part in parts])


def _noise(aim: Linear, magnitude: Floats) -> float:
    """Return a difference that is rounding even near 0, where no relative tolerance helps."""
    sizes = np.abs(aim.weights * magnitude)
    return LOAD_TOLERANCE * float(sizes[sizes > 0].min(initial=1.0))
