"""The best circuits for a given placement, by maximum-weight matching."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import rustworkx

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.columns import partners_of
from bilevel_vnt.data.evaluation import Remapping, rack_traffic
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance


def hot_ports_by_partner(test: HotspotTest, traffic: Floats) -> Ints:
    """[rack, other]: how many of the rack's two ports are hot if it is paired with the other.

    The diagonal is the count without a partner. `traffic` is racks × racks, and may have more axes.
    """
    both_ways = traffic, traffic.swapaxes(0, 1)
    up, down = (test.hot_ports(flow.sum(axis=1)[:, None] - flow) for flow in both_ways)
    return up.astype(np.int64) + down


def best_pairing(pod: Instance, rack_of: Ints) -> Ints:
    """Partners with the fewest hot-spots and, among those, the most existing circuits."""
    racks = len(pod.columns.rack_ids)
    hot = hot_ports_by_partner(HotspotTest(pod), rack_traffic(pod, rack_of))
    cooled = np.diag(hot)[:, None] - hot
    existing = pod.columns.partner[:, None] == np.arange(racks)
    optical = pod.columns.optical
    weight = np.triu((cooled + cooled.T) * racks + existing, k=1) * np.outer(optical, optical)

    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(racks))
    edges = np.column_stack([*np.nonzero(weight), weight[np.nonzero(weight)]])
    graph.add_edges_from([tuple(edge) for edge in edges.tolist()])
    matching = rustworkx.max_weight_matching(graph, weight_fn=int)
    pairs = np.array(list(matching), np.int64).reshape(-1, 2)
    return pair_the_rest(partners_of(pairs, racks), optical)


def with_best_pairing(pod: Instance, rack_of: Ints) -> Remapping:
    return Remapping(rack_of, best_pairing(pod, rack_of))


def pair_the_rest(partner: Ints, optical: Flags) -> Ints:
    """Pair the racks that have no partner, in order. A circuit never adds a hot-spot."""
    alone = np.flatnonzero((partner == NOBODY) & optical)
    first, second = alone[0:-1:2], alone[1::2]
    partner = partner.copy()
    partner[first], partner[second] = second, first
    return partner


@cache
def all_pairings(optical: tuple[bool, ...]) -> Ints:
    """A row of partners for each way to pair the racks. A rack without one is its own."""

    def pairings(free: list[int]) -> Iterator[dict[int, int]]:
        if not free:
            yield {}
            return
        first = free[0]
        for other in free[1 - len(free) % 2 :]:
            for rest in pairings([rack for rack in free[1:] if rack != other]):
                yield {first: other, other: first, **rest}

    racks = range(len(optical))
    partners = [[p.get(r, r) for r in racks] for p in pairings([r for r in racks if optical[r]])]
    return np.array(partners, np.int64)
