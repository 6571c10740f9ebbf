"""Anti-affinity over zones: a VM does not move into a zone that has another of its group.

Reads `anti_affinity` on VMs: an object from a group's name to the attribute of racks that names
their zone, such as {"db": "zone"}. A rack without that attribute is in no zone. Members that share
a zone now may stay where they are.
Binds the follower, who places the VMs. On the way, a VM waits until its rival has left the zone.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"anti_affinity": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    f.anti_affinity = bv.PlacementLimits()
    for group in bv.Attributes(model).zone_groups("anti_affinity"):
        if group.bound != group.counted or group.others:
            raise bv.InputError(f"group {group.name!r} of 'anti_affinity' takes no key but 'by'")
        model.while_moving.arrive_apart(group)
        shared = [zone for zone, residents in group.residents.items() if len(residents) > 1]
        rest = {zone: racks for zone, racks in group.racks.items() if zone not in shared}
        f.anti_affinity.limit(group.name, group.home.keys(), zones=rest, at_most=1)
        for zone in shared:
            # One row for each resident, so that several of them can stay.
            arrivals = sum(f.place[at] for at in group.moves(group.bound, zone))
            for vm in sorted(group.residents[zone]):
                f.anti_affinity[group.name, zone, vm] = arrivals + f.place[vm, group.home[vm]] <= 1
