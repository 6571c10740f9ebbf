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
    zone_of = {by: attributes.of_racks(by, "name") for by in zones}
    for by, racks_of in zones.items():
        for rack, zone in zone_of[by].items():
            racks_of.setdefault(zone, []).append(rack)

    f.anti_affinity = bv.PlacementLimits()
    for (group, by), members in groups.items():
        movable = [vm for vm in members if vm in model.movable]
        homes = [vms[vm].rack for vm in members]
        held = dict.fromkeys(zone_of[by][rack] for rack in homes if rack in zone_of[by])
        empty = {zone: racks for zone, racks in zones[by].items() if zone not in held}
        f.anti_affinity.limit(group, movable, zones=empty, at_most=1)
        for zone in held:
            racks = zones[by][zone]
            residents = [vm for vm in members if vms[vm].rack in racks]
            entering = [vm for vm in movable if vm not in residents]
            f.anti_affinity.limit(group, entering, zones={zone: racks}, at_most=0)
            if residents[1:]:
                _limit_moves_within(model, (group, zone), residents, racks)


def _limit_moves_within(
    model: pyo.ConcreteModel, index: tuple[str, str], residents: list[str], racks: list[str]
) -> None:
    """Let a resident move within its zone only if all others leave. Several of them can stay."""
    f, home = model.follower, {vm: model.instance.vms[vm].rack for vm in residents}
    movable = [vm for vm in residents if vm in model.movable]
    within = [f.place[vm, rack] for vm in movable for rack in racks if rack != home[vm]]
    for vm in residents if within else ():
        staying = f.place[vm, home[vm]] if vm in movable else 1
        f.anti_affinity[*index, vm] = sum(within) + staying <= 1
