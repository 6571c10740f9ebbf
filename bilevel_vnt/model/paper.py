"""Circuits and hot-spots as the paper prints them (Eqs. 8–15): 3 × links × racks² binaries.

Every link has its variables, even between settled VMs: this is the reference, not the fast way.
"""

from itertools import combinations, permutations
from math import inf
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.model.deferred import defines
from bilevel_vnt.model.follower import define_all_but_one, define_one_partner
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.spill import has_narrow_circuits, spill_between


@defines("symmetry", circuit=pyo.Var)
def define_circuits(f: pyo.Block, data: PodData) -> None:
    """L*: `circuit[rack, other]` is 1 if the two are partners. Eq. 9 makes it symmetric."""
    f.circuit = pyo.Var(list(permutations(data.racks, 2)), domain=pyo.Binary, doc="L*: partners")

    @f.Constraint(list(combinations(data.racks, 2)), doc="Eq. 9: a circuit runs both ways")
    def symmetry(f: pyo.Block, rack: str, other: str) -> Any:
        return f.circuit[rack, other] == f.circuit[other, rack]


@defines(
    *("routed_if_placed", "routed_only_if_placed", "optical_needs_circuit", "one_medium"),
    links=pyo.Set,
    routes=pyo.Set,
    routed=pyo.Var,
    optical=pyo.Var,
    switched=pyo.Var,
)
def define_routing(f: pyo.Block, data: PodData) -> None:
    """Eqs. 10–12: link (v, u) is `routed` (x) from rack r to s, `optical` (y) or `switched` (z)."""
    model = f.parent_block()
    data.require_buildable(data.estimated_rows())
    f.links = pyo.Set(initialize=list(data.links(settled_too=True)), dimen=2)
    f.routes = f.links * model.racks * model.racks
    f.routed = pyo.Var(f.routes, domain=pyo.Binary, doc="x")
    f.optical = pyo.Var(f.routes, domain=pyo.Binary, doc="y")
    f.switched = pyo.Var(f.routes, domain=pyo.Binary, doc="z")

    def place(vm: str, rack: str) -> Any:
        return f.place[vm, rack] if vm in model.movable else int(rack == data.home[vm])

    @f.Constraint(f.routes, doc="Eq. 10: a link runs between the racks of its ends")
    def routed_if_placed(f: pyo.Block, v: str, u: str, r: str, s: str) -> Any:
        return f.routed[v, u, r, s] >= place(v, r) + place(u, s) - 1

    @f.Constraint(f.routes, doc="Eq. 10: and between no others")
    def routed_only_if_placed(f: pyo.Block, v: str, u: str, r: str, s: str) -> Any:
        return f.routed[v, u, r, s] <= (place(v, r) + place(u, s)) / 2

    @f.Constraint(f.routes, doc="Eq. 11: a link is optical only between partners")
    def optical_needs_circuit(f: pyo.Block, v: str, u: str, r: str, s: str) -> Any:
        circuit = f.circuit[r, s] if r != s else 0
        return f.optical[v, u, r, s] <= (place(v, r) + place(u, s) + circuit) / 3

    @f.Constraint(f.routes, doc="Eq. 12: a link is optical or electrical")
    def one_medium(f: pyo.Block, *route: str) -> Any:
        return f.switched[route] + f.optical[route] == f.routed[route]


@defines("spill_if_full", only_if=has_narrow_circuits, spill=pyo.Var)
def define_spill(f: pyo.Block, data: PodData) -> None:
    """B_O, which the paper never uses: spill[r, s] ≥ the optical traffic − B_O."""
    bandwidth = data.links(settled_too=True)
    narrow = [way for way in permutations(data.racks, 2) if data.circuit_bandwidth(*way) < inf]
    f.spill = pyo.Var(narrow, domain=pyo.NonNegativeReals, doc="What the circuit cannot carry")

    @f.Constraint(narrow, doc="Traffic beyond a circuit's bandwidth is electrical")
    def spill_if_full(f: pyo.Block, r: str, s: str) -> Any:
        offered = sum(b * f.optical[v, u, r, s] for (v, u), b in bandwidth.items())
        return f.spill[r, s] >= offered - data.circuit_bandwidth(r, s)


@defines("uplink_hotspot", "downlink_hotspot")
def define_port_hotspots(f: pyo.Block, data: PodData) -> None:
    """Eqs. 13 and 14: electrical traffic − W · hot ≤ threshold."""
    model, bandwidth = f.parent_block(), data.links(settled_too=True)

    def electrical(r: str, s: str) -> Any:
        switched = sum(b * f.switched[v, u, r, s] for (v, u), b in bandwidth.items())
        return switched + spill_between(f, data, r, s)

    @f.Constraint(model.racks, doc="Eq. 13: electrical traffic out above the threshold is hot")
    def uplink_hotspot(f: pyo.Block, rack: str) -> Any:
        load = sum(electrical(rack, other) for other in model.racks if other != rack)
        return _hot_if_above(f, data, load, rack, "io_out", "uplink")

    @f.Constraint(model.racks, doc="Eq. 14: electrical traffic in above the threshold is hot")
    def downlink_hotspot(f: pyo.Block, rack: str) -> Any:
        load = sum(electrical(other, rack) for other in model.racks if other != rack)
        return _hot_if_above(f, data, load, rack, "io_in", "downlink")


@defines("it_hotspot")
def define_it_hotspots(f: pyo.Block, data: PodData) -> None:
    """Eq. 15: load − W · hot ≤ threshold."""
    model = f.parent_block()

    @f.Constraint(model.racks, ["cpu", "memory"], doc="Eq. 15: load above the threshold is hot")
    def it_hotspot(f: pyo.Block, rack: str, resource: str) -> Any:
        return _hot_if_above(f, data, f.load[rack, resource], rack, resource, "it")


def _hot_if_above(
    f: pyo.Block, data: PodData, load: Any, rack: str, resource: str, kind: str
) -> Any:
    """Return the row. One W serves all resources, in units near their largest capacities."""
    totals = zip(RESOURCES, data.pod.columns.demand.sum(axis=0).tolist(), strict=True)
    big_w = max(1.0, *(total / data.unit[name] for name, total in totals))
    return load - big_w * data.unit[resource] * f.hot[rack, kind] <= data.hot_above[rack, resource]


STEPS = (
    *(define_circuits, define_one_partner, define_all_but_one),
    *(define_routing, define_spill, define_port_hotspots, define_it_hotspots),
)


def routing_values(rack_of: dict[str, str], circuits: set[tuple[str, str]]) -> dict[str, Any]:
    """Return, by name, the function that gives each variable's value in a plan from its index."""

    def routed(v: str, u: str, r: str, s: str) -> bool:
        return (rack_of[v], rack_of[u]) == (r, s)

    return {
        "routed": routed,
        "optical": lambda v, u, r, s: routed(v, u, r, s) and (r, s) in circuits,
        "switched": lambda v, u, r, s: routed(v, u, r, s) and (r, s) not in circuits,
    }
