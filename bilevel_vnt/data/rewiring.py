"""Quick changes to the circuits of racks with several ports. None leaves more ports hot."""

import numpy as np

from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.port_relief import PortRelief

_OTHER_PORTS = 1e-3  # the worth of relieving a port that is cool anyway, or hot anyway


def filled(relief: PortRelief, start: Pairing) -> Pairing:
    """Pair the free ports, first those whose circuit carries most of some ports' excess."""
    excess, free = relief.excess[:, :, None], relief.ports - start.counts
    share = relief.carried / np.maximum(np.maximum(excess, relief.carried), 1e-300)
    matters = ~relief.hopeless[:, :, None] & (excess > 0)
    worth = (share * np.where(matters, 1.0, _OTHER_PORTS)).sum(axis=1)
    worth = np.triu((worth + worth.T) * ~start.matrix * np.outer(free > 0, free > 0))
    best_first = np.argwhere(worth)[np.argsort(-worth[worth > 0], kind="stable")]
    return Pairing.of([*start.pairs, *within_ports(best_first, free)], len(free))


def within_ports(pairs: Ints, ports: Ints) -> Ints:
    """Return each circuit for which the earlier ones leave a port at both ends."""
    kept, free = np.zeros(len(pairs), dtype=bool), ports.tolist()
    for number, (rack, other) in enumerate(pairs.tolist()):
        if free[rack] and free[other]:
            kept[number], free[rack], free[other] = True, free[rack] - 1, free[other] - 1
    return pairs[kept]


def closer_to(old: Pairing, relief: PortRelief, pairing: Pairing) -> Pairing:
    """Leave out the new circuits that keep no port cool, and bring back the old ones that fit."""
    paired, is_old = pairing.matrix, old.matrix
    room = (relief.carried * paired[:, None]).sum(axis=2) - relief.excess

    def switch(rack: int, other: int, sign: int) -> None:
        paired[rack, other] = paired[other, rack] = sign > 0
        room[[rack, other]] += sign * relief.carried[[rack, other], :, [other, rack]]

    before = None
    while before != (before := paired.tobytes()):
        for rack, other in np.argwhere(np.triu(paired & ~is_old)).tolist():
            own, carried = room[[rack, other]], relief.carried[[rack, other], :, [other, rack]]
            if not ((own >= 0) & (own < carried)).any():
                switch(rack, other, -1)
        lost = old.pairs[~paired[tuple(old.pairs.T)]]
        for rack, other in within_ports(lost, relief.ports - paired.sum(axis=1)).tolist():
            switch(rack, other, 1)
    return Pairing.of_matrix(paired)
