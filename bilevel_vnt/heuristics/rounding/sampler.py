"""Lines 5–23 of Algorithm 5: draw a rack for each VM and a partner for each port.

Each draw is among the choices for which the hard rows still have room.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.heuristics.rounding.row_evaluator import RowEvaluator
from bilevel_vnt.matrix.compiled_model import NO_COLUMN

_CERTAIN = 1 - 1e-6
_LAST_RESORT = 1e-9  # the weight of a choice that the LP does not use


class _Choices:
    """What each choice takes from the hard rows, beyond the least that its chooser must take."""

    def __init__(self, effects: Any, permitted: Flags, turns: Ints | None = None) -> None:
        """Each chooser chooses once, or as often as `turns` says."""
        self.permitted, self.least = permitted, np.zeros(effects.shape[1])
        racks = permitted.shape[1]
        self._extras = []
        for chooser, choices in enumerate(permitted):
            block = effects[chooser * racks : (chooser + 1) * racks]
            rows = np.unique(block.indices)
            taken = block[:, rows].toarray()
            least = taken[choices].min(axis=0) if choices.any() else np.zeros(len(rows))
            self.least[rows] += least * (1 if turns is None else turns[chooser])
            extra = sparse.csr_array(taken - least)
            choice = np.repeat(np.arange(racks), np.diff(extra.indptr))
            self._extras.append((choice, rows[extra.indices], extra.data, extra.indptr))

    def with_room(self, chooser: int, room: Floats) -> Flags:
        choice, rows, amounts, _ = self._extras[chooser]
        open_choices = self.permitted[chooser].copy()
        open_choices[choice[amounts > room[rows]]] = False
        return open_choices

    def take(self, chooser: int, choice: int, room: Floats) -> None:
        _, rows, amounts, starts = self._extras[chooser]
        span = slice(starts[choice], starts[choice + 1])
        room[rows[span]] -= amounts[span]


class PlacementSampler:
    """Draws with the LP's values as probabilities."""

    def __init__(
        self, problem: RoundingProblem, evaluator: RowEvaluator, lp: Floats, seed: int
    ) -> None:
        compiled, c = problem.compiled, problem.compiled.pod.columns
        self.evaluator, self.rng = evaluator, np.random.default_rng(seed)
        self.fabric = fabric = problem.fabric
        self.ports = np.minimum(fabric.ports, fabric.most_partners)
        self.place = np.maximum(lp[compiled.place[evaluator.vms]], 0.0)
        self.circuit = np.where(
            compiled.circuit == NO_COLUMN, 0, np.maximum(lp[compiled.circuit], 0)
        )
        np.fill_diagonal(self.circuit, np.maximum(self.ports - self.circuit.sum(axis=1), 0))
        self.moves = _Choices(evaluator.moves[:, evaluator.hard], evaluator.may_move)
        self.links = _Choices(evaluator.links[:, evaluator.hard], evaluator.may_link, self.ports)
        self.room = evaluator.room[evaluator.hard] - self.moves.least - self.links.least
        largest = c.capacity.max(axis=0)
        self.bulk = (c.demand[evaluator.vms] / np.where(largest > 0, largest, 1.0)).max(axis=1)

    def placement(self, room: Floats, *, noise: float, certain_first: bool) -> Ints | None:
        """Large VMs go first, while there is room. About `noise` VMs disregard the LP."""
        evaluator, count = self.evaluator, len(self.bulk)
        weights = self.place + _LAST_RESORT
        weights[self.rng.random(count) * count < noise] = 1.0
        later = certain_first & (self.place.max(axis=1) < _CERTAIN)
        order = np.lexsort((-self.bulk * self.rng.uniform(1, 1 + noise, count), later))
        tickets = self._tickets(weights)
        rack_of = evaluator.home.copy()
        for position in order.tolist():
            open_racks = self.moves.with_room(position, room)
            rack = int((tickets[position] * open_racks).argmax())
            if not open_racks[rack]:
                return None
            self.moves.take(position, rack, room)
            rack_of[evaluator.vms[position]] = rack
        return rack_of

    def pairing(self, room: Floats) -> Pairing | None:
        """Draw circuits, for racks with a likely partner first. A free port draws its own rack."""
        racks, free = self.evaluator.racks, self.ports.copy()
        paired, tickets = np.zeros((racks, racks), bool), self._tickets(self.circuit + _LAST_RESORT)
        order = np.lexsort((self.rng.random(racks), -self.circuit.max(axis=1)))
        for rack in order.repeat(self.ports[order]).tolist():
            if not free[rack]:
                continue
            others = self.links.with_room(rack, room) & (free > 0) & ~paired[rack]
            others[rack] &= free.sum() % 2 == 1 or not self.fabric.pairs_all_racks
            for other in np.argsort(-tickets[rack] * others)[: others.sum()].tolist():
                left = room.copy()
                self.links.take(rack, other, left)
                if other == rack:
                    break
                if self.links.with_room(other, left)[rack]:
                    self.links.take(other, rack, left)
                    paired[rack, other] = paired[other, rack] = True
                    break
            else:
                return None
            room[:] = left
            free[list({rack, other})] -= 1
        return Pairing.of_matrix(paired)

    def _tickets(self, weights: Floats) -> Floats:
        """Among any of a row's entries, each is the largest in proportion to its weight."""
        return weights / self.rng.exponential(size=weights.shape)
