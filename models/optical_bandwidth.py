"""Finite optical bandwidth: the paper's B_O, which its equations never use.

Reads `optical_bandwidth` on racks: a number above 0, unlimited where absent. A circuit carries
the smaller of its two racks' figures in each direction.

- Migration: a move over an old circuit is no longer free, but takes size ÷ bandwidth.
- Traffic: what a new circuit cannot carry goes electrically, and can make a port hot.

Binds the follower, whose block defines the latency and the hot-spots. A plan's `latency` and
`hotspots` keep the paper's definitions; those under this rule are its pods' `leader_objective`
and `follower_objective`.
"""

from math import inf

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

import bilevel_vnt as bv

ATTRIBUTES = {"optical_bandwidth": "rack"}

Bandwidths = dict[tuple[str, str], float]


def customize(model: pyo.ConcreteModel) -> None:
    if port := bv.Attributes(model).of_racks("optical_bandwidth", "positive"):
        racks = list(model.racks)
        bandwidth = {(r, s): min(port.get(r, inf), port.get(s, inf)) for r in racks for s in racks}
        time_the_optical_moves(model, bandwidth)
        spill_the_excess_traffic(model, bandwidth)


def time_the_optical_moves(model: pyo.ConcreteModel, bandwidth: Bandwidths) -> None:
    """latency ≥ data sent over an old circuit ÷ its bandwidth, in each direction."""
    f, pod = model.follower, model.instance
    movable = [pod.vms[vm] for vm in model.movable]
    f.optical_time = pyo.Constraint(pyo.Any)
    for circuit in pod.circuits:
        for rack, other in (circuit, circuit[::-1]):
            sent = [vm.size * f.place[vm.id, other] for vm in movable if vm.rack == rack]
            if sent and bandwidth[circuit] < inf:
                f.optical_time[rack, other] = sum(sent) / bandwidth[circuit] <= f.latency


def spill_the_excess_traffic(model: pyo.ConcreteModel, bandwidth: Bandwidths) -> None:
    """A port is also hot if traffic with other racks − its circuit's bandwidth > threshold.

    That is its electrical traffic when the circuit is full; Eqs. 13 and 14 cover the other case.
    """
    f, pod = model.follower, model.instance
    inside = traffic_inside_racks(model)
    f.optical_spill = pyo.Constraint(pyo.Any)
    for rack in model.racks:
        threshold = pod.thresholds.bandwidth * pod.racks[rack].eps
        for kind, resource in (("uplink", "io_out"), ("downlink", "io_in")):
            outside = f.load[rack, resource] - inside[rack]
            excess = compute_bounds_on_expr(outside)[1] - threshold  # the most that it can be
            carries = {s: min(bandwidth[rack, s], excess) for s in model.racks if s != rack}
            if any(amount < excess for amount in carries.values()):
                optical = sum(amount * f.circuit[rack, s] for s, amount in carries.items())
                electrical = outside - optical
                f.optical_spill[rack, kind] = electrical - excess * f.hot[rack, kind] <= threshold


def traffic_inside_racks(model: pyo.ConcreteModel) -> dict[str, pyo.Expression]:
    """Only a link between two movable VMs needs variables: both_ends ≤ place, for each end."""
    f, vms = model.follower, model.instance.vms
    f.both_ends = pyo.Var(pyo.Any, domain=pyo.Binary, dense=False)
    f.both_ends_placed = pyo.ConstraintList()
    inside = dict.fromkeys(model.racks, 0.0)
    for number, link in enumerate(model.instance.links):
        moving = [vm for vm in (link.source, link.target) if vm in model.movable]
        homes = {vms[vm].rack for vm in (link.source, link.target) if vm not in moving}
        if not homes:
            for rack in model.racks:
                inside[rack] += link.bandwidth * f.both_ends[number, rack]
                for vm in moving:
                    f.both_ends_placed.add(f.both_ends[number, rack] <= f.place[vm, rack])
        elif len(homes) == 1:
            rack = homes.pop()
            inside[rack] += link.bandwidth * (f.place[moving[0], rack] if moving else 1)
    return inside
