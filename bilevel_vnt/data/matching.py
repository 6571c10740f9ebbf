"""The circuits for a given placement: the coolest ones, or all that the ports allow."""

from functools import lru_cache
from itertools import combinations

import numpy as np
import rustworkx

from bilevel_vnt.data.arrays import NOBODY, Ints
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.data.evaluation import Remapping, rack_traffic
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.port_relief import PortRelief
from bilevel_vnt.data.rewiring import filled, within_ports

_MOST_PAIRINGS = 200_000


def port_relief(pod: Instance, rack_of: Ints) -> PortRelief:
    limits = HotspotTest(pod).port_limit[:, None]
    return PortRelief(pod.columns, rack_traffic(pod, rack_of), limits)


def cool_pairing(pod: Instance, rack_of: Ints, start: Pairing | None = None) -> Pairing:
    """Return circuits with few hot ports, and with no more than `start` has.

    With one port a rack they have the fewest and, among those, the most existing circuits. With
    several ports that is a hard problem, and these circuits are only a greedy choice.
    """
    c = pod.columns
    if c.pairs_all_racks and not c.bandwidth.any():  # no port is hot, so spare the large tables
        return fitted(c, c.pairing)
    relief = port_relief(pod, rack_of)
    if not c.pairs_all_racks:
        starts = fitted(c, start or c.pairing), Pairing.of([], len(c.ports))
        return min(
            (filled(relief, s) for s in starts), key=lambda own: relief.hot(own.matrix).sum()
        )
    is_hot = relief.excess[:, :, None] > 0
    cooled = (is_hot & (relief.carried >= relief.excess[:, :, None])).sum(axis=1)
    weight = np.triu((cooled + cooled.T) * len(cooled) + c.pairing.matrix, k=1)

    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(cooled)))
    edges = np.column_stack([*np.nonzero(weight), weight[np.nonzero(weight)]])
    graph.add_edges_from([tuple(edge) for edge in edges.tolist()])
    matching = rustworkx.max_weight_matching(graph, weight_fn=int)
    return fitted(c, Pairing.of(list(matching), len(cooled)))


def with_cool_pairing(pod: Instance, rack_of: Ints, start: Pairing | None = None) -> Remapping:
    return Remapping(rack_of, cool_pairing(pod, rack_of, start))


def fitted(c: Columns, pairing: Pairing) -> Pairing:
    """Return the circuits that the racks have ports for, and those that Eq. 8 asks for besides.

    Those pair the racks that are left, in order. A circuit never adds a hot-spot.
    """
    pairs = (
        pairing.pairs if (pairing.counts <= c.ports).all() else within_ports(pairing.pairs, c.ports)
    )
    free = c.ports - np.bincount(pairs.ravel(), minlength=len(c.ports))
    alone = np.flatnonzero(free * c.pairs_all_racks)
    return Pairing.of(np.append(pairs, alone[: len(alone) // 2 * 2]), len(free))


@lru_cache(maxsize=16)
def all_pairings(ports: tuple[int, ...], *, maximal: bool) -> Ints | None:
    """Return pairings × racks × ports: the partners in each. None if there are too many.

    In a `maximal` pairing there is no room for another circuit.
    """
    racks, width = len(ports), max(1, min(max(ports), len(ports) - 1))
    most = np.array(ports)
    partners, counts = np.full((1, racks, width), NOBODY, np.int8), np.zeros((1, racks), np.int8)
    pairs = list(combinations(range(racks), 2))
    for rack, other in pairs:
        fits = (counts[:, rack] < most[rack]) & (counts[:, other] < most[other])
        more, more_counts, each = partners[fits], counts[fits], np.arange(fits.sum())
        for end, far in ((rack, other), (other, rack)):
            more[each, end, more_counts[:, end]] = far
            more_counts[:, end] += 1
        partners, counts = np.vstack([more, partners]), np.vstack([more_counts, counts])
        if len(partners) > _MOST_PAIRINGS:
            return None
    kept, free = np.ones(len(partners), dtype=bool), counts < most
    for rack, other in pairs if maximal else ():
        kept &= ~(free[:, rack] & free[:, other]) | (partners[:, rack] == other).any(axis=1)
    return partners[kept].astype(np.int64)
