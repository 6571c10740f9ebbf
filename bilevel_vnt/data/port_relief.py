"""What circuits could take off the electrical ports, under one placement."""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.columns import Columns

ROUNDING = 1e-13  # of a sum of traffic. A threshold of 0 has no tolerance to cover that.


def relief(c: Columns, traffic: Floats, rack: int | Ints) -> Floats:
    """Return how much of a rack's traffic with each other rack a circuit to it would carry."""
    others = np.arange(len(c.rack_ids))
    possible = c.optical[rack] & c.optical & (others != rack)
    return np.minimum(traffic, c.bandwidth_between(rack, others)) * possible


def cooling_partners(carried: Floats, excess: float, ports: int) -> Flags:
    """Tell which racks are in some choice of partners that carries a port's excess traffic."""
    if ports == 0:
        return np.zeros(len(carried), dtype=bool)
    best = np.sort(carried)[::-1][:ports] if ports > 1 else carried.max(keepdims=True)
    return best[:-1].sum() + np.minimum(carried, best[-1]) >= excess * (1 - ROUNDING)


def cooling_shares(carried: Floats, excess: float, ports: int) -> Floats:
    """Return the share of an excess that each partner carries. A cool port's add up to 1."""
    return np.minimum(carried / excess, 1.0) * cooling_partners(carried, excess, ports)


class PortRelief:
    """Each table is by rack and by direction: out, and then in."""

    def __init__(self, c: Columns, traffic: Floats, limits: Floats) -> None:
        """Take the traffic as racks × racks, and the most that is not hot on each port."""
        carried = relief(c, traffic, np.arange(len(traffic))[:, None])
        total = np.column_stack([traffic.sum(axis=1), traffic.sum(axis=0)])
        self.ports = c.ports
        self.carried = np.stack([carried, carried.T], axis=1)  # racks × directions × partners
        self.excess = total * (1 - ROUNDING) - limits  # without any circuit

    def hot(self, paired: Flags) -> Flags:
        """Tell which ports are hot under the circuits of a racks × racks table."""
        return (self.carried * paired[:, None]).sum(axis=2) < self.excess

    @property
    def hopeless(self) -> Flags:
        """The ports that are hot even with the partners that suit them best."""
        best = np.sort(self.carried, axis=2)[:, :, ::-1]
        taken = np.arange(best.shape[2]) < self.ports[:, None, None]
        return (best * taken).sum(axis=2) < self.excess
