"""Good circuits for racks with several ports. No quick method finds the best ones."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.port_relief import PortRelief

_CANDIDATES = 8  # the partners that are compared for one circuit


class Rewiring:
    """A pairing under local search. No step leaves more ports hot."""

    def __init__(self, relief: PortRelief, start: Pairing) -> None:
        self.relief, self.paired = relief, start.matrix
        self.excess = relief.excess - (relief.carried * self.paired[:, None]).sum(axis=2)
        self.free = relief.ports - start.counts
        self._switched: list[tuple[int, int]] = []

    @property
    def pairing(self) -> Pairing:
        return Pairing.of_matrix(self.paired)

    def cool(self) -> "Rewiring":
        """Cool one port after another, and give the ports that are left the heaviest traffic."""
        may_be_cool, before = ~self.relief.hopeless, -1
        while before != (before := self._hot):
            ports = np.argwhere(may_be_cool & (self.excess > 0))
            for rack, side in ports[np.argsort(self.excess[tuple(ports.T)])].tolist():
                with self._unless_hotter_than(self._hot - 1):
                    while self.excess[rack, side] > 0 and self._relieve(rack, side):
                        pass
        spare = self.free > 0
        worth = np.triu(self.relief.carried.sum(axis=1) * ~self.paired * np.outer(spare, spare))
        for rack, other in np.argwhere(worth)[np.argsort(-worth[worth > 0])].tolist():
            if self.free[rack] and self.free[other]:
                self._switch(rack, other)
        return self

    def keep(self, old: Pairing) -> "Rewiring":
        """Leave out the new circuits that cool nothing, and bring back the old ones that fit."""
        is_old = old.matrix
        for rack, other in np.argwhere(np.triu(self.paired & ~is_old)).tolist():
            if self._heated_without(rack, np.array([other]))[0] == 0:
                self._switch(rack, other)
        for pair in old.pairs[~self.paired[tuple(old.pairs.T)]].tolist():
            with self._unless_hotter_than(self._hot):
                for rack in (rack for rack in pair if not self.free[rack]):
                    new = np.flatnonzero(self.paired[rack] & ~is_old[rack])
                    self._switch(rack, new[self._heated_without(rack, new).argmin()])
                self._switch(*pair)
        return self

    @property
    def _hot(self) -> int:
        return int((self.excess > 0).sum())

    def _relieve(self, rack: int, side: int) -> bool:
        """Give the port a partner that carries more than its weakest. False if there is none."""
        carried, own = self.relief.carried[rack, side], np.flatnonzero(self.paired[rack])
        weakest = None if self.free[rack] else own[carried[own].argmin()]
        gain = carried * ~self.paired[rack] - (0.0 if weakest is None else carried[weakest])
        better = np.argsort(-gain, kind="stable")[: min(_CANDIDATES, (gain > 0).sum())].tolist()
        if not better:
            return False
        if weakest is not None:
            self._switch(rack, weakest)
        rooms = {other: self._room_on(other) for other in better}
        other = min(better, key=lambda other: rooms[other][0])
        if not self.free[other]:
            self._switch(other, rooms[other][1])
        self._switch(rack, other)
        return True

    def _room_on(self, rack: int) -> tuple[int, int]:
        """Return how many ports turn hot to free a port of the rack, and the partner it loses."""
        if self.free[rack]:
            return 0, rack
        own = np.flatnonzero(self.paired[rack])
        heated = self._heated_without(rack, own)
        least = np.lexsort((self.relief.carried[rack][:, own].sum(axis=0), heated))[0]
        return int(heated[least]), int(own[least])

    def _heated_without(self, rack: int, partners: Ints) -> Ints:
        """Return, for each of these circuits of the rack, how many ports it alone keeps cool."""
        here, there = self.excess[rack], self.excess[partners]
        carried = self.relief.carried[rack][:, partners].T
        heated = (here <= 0) & (here + carried > 0), (there <= 0) & (there + carried[:, ::-1] > 0)
        return heated[0].sum(axis=1) + heated[1].sum(axis=1)

    def _switch(self, rack: int, other: int) -> None:
        """Make the circuit, or tear it down if it is there."""
        sign = -1 if self.paired[rack, other] else 1
        self._switched.append((rack, other))
        for end, far in ((rack, other), (other, rack)):
            self.paired[end, far] = sign > 0
            self.excess[end] -= sign * self.relief.carried[end, :, far]
            self.free[end] -= sign

    @contextmanager
    def _unless_hotter_than(self, most: int) -> Iterator[None]:
        """Undo the block's changes if they leave more ports hot."""
        excess, self._switched = self.excess.copy(), []
        yield
        if self._hot > most:
            for pair in self._switched[::-1]:
                self._switch(*pair)
            self.excess = excess
