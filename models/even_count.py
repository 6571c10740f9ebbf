"""Spread VMs by their number: those that must move go to the racks that have the fewest.

Reads `even_count` on VMs: true or false. It suits VMs without a demand, which no load keeps apart.
Each rack may end with what it would have if those on drained or banned racks were dealt out. So it
also reads `drain`, `banned_racks` and further resources. If none must move, no rack grows beyond
the mean.
Binds the follower, who places the VMs.
"""

from collections import Counter
from math import ceil

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"even_count": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    members = list(bv.Attributes(model).of_vms("even_count", "flag"))
    f.even_count = bv.PlacementLimits()
    most, counted = _deal_out(model, members) if members else ({}, [])
    f.even_count.limit((), counted, zones=most.keys(), at_most=most)


def _deal_out(model: pyo.ConcreteModel, members: list[str]) -> tuple[dict[str, int], list[str]]:
    """Return the most members on each open rack, and the members that count.

    The limits come from a placement that fits wherever the other VMs go, so that they cost no plan.
    A member that finds no such place is not counted.
    """
    vms, attributes = model.instance.vms, bv.Attributes(model)
    drained = attributes.of_racks("drain", "flag", default=False)
    banned = attributes.of_vms("banned_racks", "racks", default=[])
    racks = [rack for rack in model.racks if not drained[rack]]
    leaving = {vm.id for vm in vms.values() if drained[vm.rack] or vm.rack in banned[vm.id]}
    resources = []
    for needs, has in attributes.resources().values():
        of_others = sum(needs.get(vm, 0) for vm in leaving.difference(members))
        room = {rack: amount - of_others for rack, amount in has.items()}
        for vm in needs.keys() - leaving:
            room[vms[vm].rack] -= needs[vm]
        resources.append((needs, room))

    counted = [vm for vm in members if vm not in leaving]
    count = Counter(vms[vm].rack for vm in counted)
    mean = ceil(len(members) / len(racks)) if racks and leaving.isdisjoint(members) else 0
    most = {rack: max(count[rack], mean) for rack in racks}
    for vm in sorted(leaving.intersection(members), key=lambda vm: (-len(banned[vm]), vm)):
        own = [(needs[vm], room) for needs, room in resources if vm in needs]
        closed = set(banned[vm])
        fitting = [r for r in racks if r not in closed and all(n <= room[r] for n, room in own)]
        if not fitting:
            continue
        target = min(fitting, key=lambda rack: count[rack])
        count[target] += 1
        counted.append(vm)
        most |= {rack: max(most[rack], count[target]) for rack in fitting}
        for amount, room in own:
            room[target] -= amount
    return most, counted
