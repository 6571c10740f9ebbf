"""Limit a group's skew: a zone that gets a member is then at most so many above the emptiest zone.

Reads `max_skew` on VMs: groups over zones with their `skew`, such as
{"web": {"skew": 1, "by": "zone"}}. With fewer zones than an optional `min_zones`, the emptiest
counts as 0. This is Kubernetes' topology spread constraint.
Binds the schedule, since it is tested at each arrival. Binds the follower, who may choose no
placement that clearly has no order, and who pays if a zone that gets a member ends above the limit.
"""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_skew": "VM"}
MOST_PAIRS = 150  # of zones, for one group
PRICE = 2_500  # for each rack of the pod, which is more than the rule `level` usually gains


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    f.max_skew = bv.PlacementLimits()
    f.gets_member = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, doc="By group and zone")
    whole = {"dense": False, "domain": pyo.NonNegativeIntegers}
    f.shortfall = pyo.Var(pyo.Any, **whole, doc="How far the emptiest zone ends below the mean")
    f.overshoot = pyo.Var(pyo.Any, **whole, doc="How far a zone ends above the limit")
    for group in bv.Attributes(model).zone_groups("max_skew", skew=None, min_zones=1):
        model.while_moving.arrive_evenly(group, **group.numbers)
        if group.racks and any(vm in model.movable for vm in group.bound):
            limit_skew(model, group, **group.numbers)
    if len(f.overshoot):
        (objective,) = f.component_data_objects(pyo.Objective, active=True)
        cost = PRICE * len(model.racks) * sum(f.overshoot.values())
        objective.set_value(objective.expr + (cost if objective.is_minimizing() else -cost))


def limit_skew(model: pyo.ConcreteModel, group: Any, skew: int, min_zones: int) -> None:
    f, name, bound, counted = model.follower, group.name, group.bound, group.counted
    others = {zone: group.others.get(zone, 0) for zone in group.racks}
    now = {zone: others[zone] + len(vms) for zone, vms in group.residents.items()}
    total = len(counted) + sum(others.values())
    mean = total // len(now) if len(now) >= min_zones else 0  # the emptiest zone never has more

    is_even = all(mean <= own <= mean + skew for own in now.values())
    if is_even and bound == counted and (skew == 1 or mean == 0):
        # No arrival can make such a group uneven, so its limits are constants.
        vms, fewest = sorted(counted), {zone: mean - others[zone] for zone in now}
        most = {zone: amount + skew for zone, amount in fewest.items()}
        f.max_skew.limit((name, "at least"), vms, zones=group.racks, at_least=fewest)
        f.max_skew.limit((name, "at most"), vms, zones=group.racks, at_most=most)
        return

    def arrivals(vms: Iterable[str], zone: str) -> Any:
        return sum(f.place[vm, rack] for vm, rack in group.moves(vms, zone) if vm in model.movable)

    least = mean - f.shortfall[name] if mean else 0
    # What a zone holds is lacking in the others, so the emptiest may be held below the mean.
    highest_least = min(mean, (total - skew) // len(now))
    emptiest = likely_emptiest(model, group, now) if mean else []
    for zone in now:
        own = others[zone] + sum(f.place[at] for at in group.places(counted, zone))
        if mean:
            f.max_skew[name, zone, "least"] = own >= least
        f.max_skew[name, zone, "gets"] = (
            arrivals(bound, zone) <= len(bound) * f.gets_member[name, zone]
        )
        limit = skew + total * (1 - f.gets_member[name, zone])
        f.max_skew[name, zone, "at the end"] = own - least <= limit + f.overshoot[name]

        # The last bound VM to arrive finds at least so many here, and at most `peak` in another.
        found = own - arrivals(counted - bound, zone)
        f.max_skew[name, zone] = found - highest_least <= limit
        for other in (other for other in emptiest if other != zone):
            residents = group.residents[other]
            peak = (
                now[other]
                + arrivals(counted - residents, other)
                - arrivals(bound & residents, zone)
            )
            f.max_skew[name, zone, "above", other] = found - peak <= limit


def likely_emptiest(model: pyo.ConcreteModel, group: Any, now: dict[str, int]) -> list[str]:
    """Return the zones that the others are compared with. The schedule compares them all."""
    drained = bv.Attributes(model).of_racks("drain", "flag", default=False)
    order = sorted(now, key=lambda z: (not all(map(drained.get, group.racks[z])), now[z]))
    return order[: max(MOST_PAIRS // len(now), 2)]
