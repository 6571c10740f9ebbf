"""A set of circuits, as the partners of each rack."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Ints


@dataclass(frozen=True, eq=False)
class Pairing:
    """Racks are given by position. The methods that take racks take arrays of them too."""

    partners: Ints  # racks × ports, in rising order, and then NOBODY for each free port

    @classmethod
    def of(cls, pairs: Any, racks: int) -> "Pairing":
        """Return the pairing of these circuits, none of which is given twice."""
        pairs = np.asarray(pairs, np.int64).reshape(-1, 2)
        rack, other = np.vstack([pairs, pairs[:, ::-1]]).T
        order = np.lexsort((other, rack))
        rack, other = rack[order], other[order]
        port = np.arange(len(rack)) - np.searchsorted(rack, rack)
        partners = np.full((racks, port.max(initial=0) + 1), NOBODY)
        partners[rack, port] = other
        return cls(partners)

    @classmethod
    def of_matrix(cls, paired: Flags) -> "Pairing":
        """Return the pairing of a racks × racks table. Only its upper triangle is read."""
        return cls.of(np.argwhere(np.triu(paired, k=1)), len(paired))

    @classmethod
    def of_table(cls, partners: Ints) -> "Pairing":
        """Return the pairing of partners in any order. A free port has NOBODY, or its own rack."""
        rack, port = np.nonzero(partners > np.arange(len(partners))[:, None])
        return cls.of(np.column_stack([rack, partners[rack, port]]), len(partners))

    @cached_property
    def pairs(self) -> Ints:
        """Circuits × 2, each with the lower rack first."""
        rack, port = np.nonzero(self.partners > np.arange(len(self.partners))[:, None])
        return np.column_stack([rack, self.partners[rack, port]])

    @property
    def matrix(self) -> Flags:
        """Racks × racks: whether the two are partners."""
        paired, (rack, other) = np.zeros((len(self.partners),) * 2, dtype=bool), self.pairs.T
        paired[rack, other] = paired[other, rack] = True
        return paired

    @property
    def counts(self) -> Ints:
        """How many partners each rack has."""
        return (self.partners != NOBODY).sum(axis=1)

    def partners_of(self, rack: int) -> list[int]:
        return [other for other in self.partners[rack].tolist() if other != NOBODY]

    def table(self, ports: int) -> Ints:
        """Return `partners` with so many columns, which must be enough."""
        partners = np.full((len(self.partners), ports), NOBODY)
        partners[:, : self.partners.shape[1]] = self.partners
        return partners

    def port(self, rack: Any, other: Any) -> Ints:
        """Return the rack's port that leads to the other, or NOBODY."""
        found = np.full(np.broadcast(rack, other).shape, NOBODY)
        for port, partner in enumerate(self.partners.T):
            found[partner[rack] == other] = port
        return found

    def joins(self, rack: Any, other: Any) -> Flags:
        return self.port(rack, other) != NOBODY

    def missing(self, pairs: Ints) -> int:
        """Return how many of these circuits it lacks."""
        return int((~self.joins(*pairs.T)).sum())

    def groups(self) -> Ints:
        """Return, for each rack, the first rack that a chain of circuits joins it to."""
        own = np.arange(len(self.partners))
        near, group = np.where(self.partners == NOBODY, own[:, None], self.partners), own
        while ((lower := np.minimum(group, group[near].min(axis=1))) < group).any():
            group = lower[lower]
        return group
