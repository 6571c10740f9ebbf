"""The best circuits for one placement under the user's changes, as a small MILP."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Floats, Ints
from bilevel_vnt.data.evaluation import rack_traffic
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Linear, Milp, Row


class PairingProblem:
    """`milp` has the columns of the changes, and then one for each other pair of optical racks."""

    def __init__(self, changes: Changes, rack_of: Ints, choice: dict[str, float] | None) -> None:
        c = changes.pod.columns
        milp, _ = changes.presolved(changes.choosing(changes.placing(rack_of), choice))
        possible = np.triu(np.outer(c.optical, c.optical), k=1)
        circuit = np.full(possible.shape, NOBODY)
        named = np.flatnonzero(changes.kind == Kind.CIRCUIT)
        circuit[changes.first[named], changes.second[named]] = named
        milp = milp.fixing(circuit[(circuit != NOBODY) & ~possible], 0.0)
        unnamed = possible & (circuit == NOBODY)
        milp, circuit[unnamed] = milp.with_columns(int(unnamed.sum()))
        circuit[~possible] = NOBODY
        self._circuit = np.maximum(circuit, circuit.T)

        self.milp: Milp = milp.with_rows([*self._one_partner(), *self._ports(changes, rack_of)])
        self.torn_down = Linear(np.zeros(milp.width), len(c.circuits))
        self.torn_down.weights[self._circuit[c.circuits[:, 0], c.circuits[:, 1]]] = -1.0

    def partners(self, values: Floats) -> Ints:
        paired = (self._circuit != NOBODY) & (values[self._circuit] > 0.5)
        return np.where(paired.any(axis=1), paired.argmax(axis=1), NOBODY)

    def _one_partner(self) -> list[Row]:
        """Return the rows that give each rack one partner (Eq. 8)."""
        by_rack = [own[own != NOBODY] for own in self._circuit if (own != NOBODY).any()]
        every = np.unique(self._circuit[self._circuit != NOBODY])
        return [*(Row(own, 1.0, upper=1) for own in by_rack), Row(every, 1.0, len(by_rack) // 2)]

    def _ports(self, changes: Changes, rack_of: Ints) -> list[Row]:
        """Return Eqs. 13 and 14: a port is hot unless its partner carries enough of its traffic."""
        traffic, rows = rack_traffic(changes.pod, rack_of), []
        limits = changes.lifted.hot_above(changes.pod)[:, 2:].T
        for flow, limit, hot in zip(
            (traffic, traffic.T), limits, changes.hot[:, 1:].T, strict=True
        ):
            total = flow.sum(axis=1)
            for rack in np.flatnonzero(total > limit).tolist():
                cooling = self._circuit[rack, total[rack] - flow[rack] <= limit[rack]]
                rows.append(Row([hot[rack], *cooling[cooling != NOBODY]], 1.0, lower=1.0))
        return rows
