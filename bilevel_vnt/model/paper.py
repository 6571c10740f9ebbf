"""Circuits and hot-spots as the paper prints them (Eqs. 8–15): 3 × links × racks² binaries.

Every link has its variables, even between settled VMs: this is the reference, not the fast way.
"""

from itertools import combinations, permutations
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.model.follower import define_one_partner
from bilevel_vnt.model.pod_data import PodData


def define_circuits(f: pyo.Block, data: PodData) -> None:
    """L*: `circuit[rack, other]` is 1 if the two are partners. Eq. 9 makes it symmetric."""
    f.circuit = pyo.Var(list(permutations(data.racks, 2)), domain=pyo.Binary, doc="L*: partners")
    define_one_partner(f)

    @f.Constraint(list(combinations(data.racks, 2)), doc="Eq. 9: a circuit runs both ways")
    def symmetry(f: pyo.Block, rack: str, other: str) -> Any:
        return f.circuit[rack, other] == f.circuit[other, rack]


def define_routing(f: pyo.Block, data: PodData) -> None:
    """Eqs. 10–12: link (v, u) is `routed` (x) from rack r to s, `optical` (y) or `switched` (z)."""
    model = f.model()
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


def define_hotspots(f: pyo.Block, data: PodData) -> None:
    """Eqs. 13–15: load − W · hot ≤ threshold, with one W for every row.

    Each resource is counted in a unit near its largest capacity, so that one W can serve.
    """
    model, bandwidth = f.model(), data.links(settled_too=True)
    totals = zip(model.resources, data.pod.columns.demand.sum(axis=0).tolist(), strict=True)
    big_w = max(1.0, *(total / data.unit[resource] for resource, total in totals))

    def hot_if_above(load: Any, rack: str, resource: str, kind: str) -> Any:
        unit = data.unit[resource]
        return load / unit - big_w * f.hot[rack, kind] <= data.hot_above[rack, resource] / unit

    def electrical(r: str, s: str) -> Any:
        return sum(b * f.switched[v, u, r, s] for (v, u), b in bandwidth.items())

    @f.Constraint(model.racks, doc="Eq. 13: electrical traffic out above the threshold is hot")
    def uplink_hotspot(f: pyo.Block, rack: str) -> Any:
        load = sum(electrical(rack, other) for other in model.racks if other != rack)
        return hot_if_above(load, rack, "io_out", "uplink")

    @f.Constraint(model.racks, doc="Eq. 14: electrical traffic in above the threshold is hot")
    def downlink_hotspot(f: pyo.Block, rack: str) -> Any:
        load = sum(electrical(other, rack) for other in model.racks if other != rack)
        return hot_if_above(load, rack, "io_in", "downlink")

    @f.Constraint(model.racks, ["cpu", "memory"], doc="Eq. 15: load above the threshold is hot")
    def it_hotspot(f: pyo.Block, rack: str, resource: str) -> Any:
        return hot_if_above(f.load[rack, resource], rack, resource, "it")


STEPS = (define_circuits, define_routing, define_hotspots)


def estimated_rows(data: PodData) -> int:
    return 4 * len(data.pod.columns.source) * len(data.racks) ** 2
