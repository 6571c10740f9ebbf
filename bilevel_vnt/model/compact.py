"""Circuits and hot-spots with the optima of Eqs. 8–15, in fewer variables and tighter rows.

A VM is *far* from a rack when it is neither on it nor on a partner. A link is electrical at
a rack when one end is on the rack and the other is far from it. So is what a circuit cannot carry:
see `spill.py`.
"""

from itertools import combinations
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.model.deferred import defines
from bilevel_vnt.model.follower import define_all_but_one, define_one_partner
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.ports import Port, ports_of
from bilevel_vnt.model.spill import define_spill, spill_between


class _BothWays(dict[tuple[str, str], Any]):
    def __repr__(self) -> str:
        return "paired"  # Pyomo prints this, where it would list every entry's address


@defines(paired=pyo.Var, rack_pairs=pyo.Set, circuit=pyo.Var)
def define_circuits(f: pyo.Block, data: PodData) -> None:
    """L*: `circuit[rack, other]` in either order is one variable, which makes Eq. 9 needless."""
    f.paired = pyo.Var(list(combinations(data.racks, 2)), domain=pyo.Binary, doc="L*: partners")
    both_ways = {(r, s): f.paired[pair] for pair in f.paired for r, s in (pair, pair[::-1])}
    f.rack_pairs = pyo.Set(initialize=list(both_ways), dimen=2)
    f.circuit = pyo.Reference(_BothWays(both_ways), ctype=pyo.Var)
    f.circuit._index_set = f.rack_pairs  # for the same reason as _BothWays


@defines("it_hotspot", capacity_holds=pyo.Param)
def define_it_hotspots(f: pyo.Block, data: PodData) -> None:
    """Eq. 15: load − M · hot ≤ threshold, with M the most by which this load can exceed it."""
    model = f.parent_block()
    f.capacity_holds = pyo.Param(model.racks, model.resources, initialize=1, mutable=True)

    @f.Constraint(model.racks, ["cpu", "memory"], doc="Eq. 15: load above the threshold is hot")
    def it_hotspot(f: pyo.Block, rack: str, resource: str) -> Any:
        if data.is_always_hot(rack, resource):
            return f.hot[rack, "it"] >= 1
        most = data.settled_load[rack, resource] + data.movable_demand[resource]
        return _hot_if_above(f, data, f.load[rack, resource], most, rack, resource, "it")


@defines(far=pyo.Var, crossing=pyo.Var)
def define_crossings(f: pyo.Block, data: PodData) -> None:
    """In place of x, y and z, for the ports whose state the follower can change."""
    model = f.parent_block()
    ports = [port for port in ports_of(data).values() if port.is_undecided]
    crossings = dict.fromkeys((vm, peer, port.rack) for port in ports for vm, peer in port.guests)
    distant = dict.fromkeys((vm, port.rack) for port in ports for vm in port.with_movable)
    distant |= dict.fromkeys((peer, rack) for _, peer, rack in crossings if peer in model.movable)
    f.far = pyo.Var(list(distant), domain=pyo.Binary, doc="Not on the rack, nor on a partner")
    f.crossing = pyo.Var(list(crossings), domain=pyo.Binary, doc="On the rack, and its peer far")


@defines("far_if_elsewhere", "crossing_if_far")
def define_routing(f: pyo.Block, data: PodData) -> None:
    """In place of Eqs. 10–12.

    far[vm, rack] ≥ place[vm, other] − circuit[rack, other], for every other rack.
    crossing[vm, peer, rack] ≥ place[vm, rack] + far[peer, rack] − 1.
    """
    model = f.parent_block()
    data.require_buildable(data.estimated_rows())

    def far(vm: str, rack: str) -> Any:
        return f.far[vm, rack] if vm in model.movable else 1 - f.circuit[rack, data.home[vm]]

    elsewhere = [(vm, rack, other) for vm, rack in f.far for other in data.racks if other != rack]

    @f.Constraint(elsewhere, doc="Eqs. 10–12: a VM on another rack than a partner is far")
    def far_if_elsewhere(f: pyo.Block, vm: str, rack: str, other: str) -> Any:
        return f.far[vm, rack] - f.place[vm, other] + f.circuit[rack, other] >= 0

    @f.Constraint(list(f.crossing), doc="Eqs. 10–12: a link to a far VM is electrical")
    def crossing_if_far(f: pyo.Block, vm: str, peer: str, rack: str) -> Any:
        return f.crossing[vm, peer, rack] - f.place[vm, rack] - far(peer, rack) >= -1


@defines("uplink_hotspot", "downlink_hotspot")
def define_port_hotspots(f: pyo.Block, data: PodData) -> None:
    """Eqs. 13 and 14, two rows a port.

    traffic:  electrical traffic − M · hot ≤ threshold.
    pairing:  hot ≥ 1 − Σ share · circuit[rack, other], with the share of the settled traffic's
              excess that the partner carries. It is implied, and tightens the relaxation.
    """
    ports = ports_of(data)

    def electrical(port: Port) -> Any:
        rack, way = port.rack, 1 if port.resource == "io_out" else -1
        return (
            sum(b * (1 - f.circuit[rack, other]) for other, b in port.settled.items())
            + sum(b * f.far[vm, rack] for vm, b in port.with_movable.items())
            + sum(b * f.crossing[vm, peer, rack] for (vm, peer), b in port.guests.items())
            + sum(spill_between(f, data, *(rack, other)[::way]) for other in data.racks)
        )

    def rows(kind: str) -> Any:
        def rule(f: pyo.Block, rack: str, row: str) -> Any:
            port = ports[rack, kind]
            if row == "traffic" and port.is_undecided:
                return _hot_if_above(
                    f, data, electrical(port), port.most, rack, port.resource, kind
                )
            if row == "pairing" and port.cooling is not None:
                carried = sum(share * f.circuit[rack, s] for s, share in port.cooling.items())
                return f.hot[rack, kind] >= 1 - carried
            return pyo.Constraint.Skip

        return rule

    index = f.parent_block().racks, ["traffic", "pairing"]
    f.uplink_hotspot = pyo.Constraint(
        *index, rule=rows("uplink"), doc="Eq. 13: electrical traffic out above the threshold is hot"
    )
    f.downlink_hotspot = pyo.Constraint(
        *index,
        rule=rows("downlink"),
        doc="Eq. 14: electrical traffic in above the threshold is hot",
    )


def _hot_if_above(
    f: pyo.Block, data: PodData, load: Any, most: float, rack: str, resource: str, kind: str
) -> Any:
    limit = data.hot_above[rack, resource]

    def excess(ceiling: float) -> float:
        return ceiling * (1 + LOAD_TOLERANCE) - limit if ceiling > limit else 0.0

    # The capacity gives a smaller M, but only while the modeller keeps Eq. 7.
    holds, capacity = f.capacity_holds[rack, resource], data.capacity[rack, resource]
    big_m = holds * excess(min(most, capacity)) + (1 - holds) * excess(most)
    return load - big_m * f.hot[rack, kind] <= limit


STEPS = (
    *(define_circuits, define_one_partner, define_all_but_one, define_it_hotspots),
    *(define_crossings, define_routing, define_spill, define_port_hotspots),
)


def routing_values(rack_of: dict[str, str], circuits: set[tuple[str, str]]) -> dict[str, Any]:
    """Return, by name, the function that gives each variable's value in a plan from its index."""

    def far(vm: str, rack: str) -> bool:
        return rack_of[vm] != rack and (rack, rack_of[vm]) not in circuits

    return {"far": far, "crossing": lambda vm, peer, rack: rack_of[vm] == rack and far(peer, rack)}
