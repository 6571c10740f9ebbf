"""Anti-affinity over zones: a VM does not move into a zone that has another of its group.

Reads `anti_affinity` on VMs: an object from a group's name to the attribute of racks that names
their zone, such as {"db": "zone"}. A rack without that attribute is in no zone. Members that share
a zone now may stay where they are. A zone that one member leaves is not given to another in the
same plan, so the moves are safe in any order.
Binds the follower, who places the VMs.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"anti_affinity": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, vms, attributes = model.follower, model.instance.vms, bv.Attributes(model)
    groups: dict[tuple[str, str], list[str]] = {}
    for vm, own in attributes.of_vms("anti_affinity", "object").items():
        for group, by in own.items():
            if not isinstance(by, str):
                raise bv.InputError(f"VM {vm!r}: group {group!r} must name an attribute of racks")
            groups.setdefault((group, by), []).append(vm)
    if len({group for group, _ in groups}) < len(groups):
        raise bv.InputError(
            "the members of a group in 'anti_affinity' must name the same attribute"
        )
    zones: dict[str, dict[str, list[str]]] = {by: {} for _, by in groups}
    for by, racks_of in zones.items():
        for rack, zone in attributes.of_racks(by, "name").items():
            racks_of.setdefault(zone, []).append(rack)

    f.anti_affinity = pyo.Constraint(pyo.Any)
    for (group, by), members in groups.items():
        movable = [vm for vm in members if vm in model.movable]
        for zone, racks in zones[by].items() if members[1:] else ():
            residents = [vm for vm in members if vms[vm].rack in racks]
            if entering := [f.place[vm, r] for vm in movable if vm not in residents for r in racks]:
                f.anti_affinity[group, zone] = sum(entering) <= int(not residents)
            within = [
                f.place[vm, rack]
                for vm in movable
                for rack in racks
                if vm in residents and rack != vms[vm].rack
            ]
            # One row for each resident, so that several of them can stay.
            for vm in residents if within and residents[1:] else ():
                staying = f.place[vm, vms[vm].rack] if vm in movable else 1
                f.anti_affinity[group, zone, vm] = sum(within) + staying <= 1
