"""Affinity over zones: a VM moves only into a zone that holds another VM which its group counts.

Reads `affinity` on VMs: groups over zones, such as {"db": {"by": "zone", "only": "bound"}} on a
client and {"db": {"by": "zone", "only": "counted"}} on the database. Members that are both may move
all at once to any one zone. This is Kubernetes' required pod affinity.
Binds the schedule, since it is tested at each arrival. Binds the follower, who may choose no
placement that clearly has no order, and who pays for leaving a VM without what it is bound to.
"""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"affinity": "VM"}
PRICE = 2_500  # for each rack of the pod, which is more than the rule `level` usually gains


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    f.affinity = pyo.Constraint(pyo.Any)
    f.deserted = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, doc="By group and zone")
    for group in bv.Attributes(model).zone_groups("affinity"):
        model.while_moving.arrive_near(group)
        movable = {vm for vm in group.home if vm in model.movable}
        for vm in sorted(group.bound & movable):
            outside = [r for r in model.racks if r not in group.zone_of and r != group.home[vm]]
            if outside:
                f.affinity[group.name, vm, "in no zone"] = sum(f.place[vm, r] for r in outside) == 0
        for zone, residents in group.residents.items() if movable else ():
            if residents <= movable and not group.others.get(zone):
                bind_in_zone(model, group, zone, movable)
    if len(f.deserted):
        (objective,) = f.component_data_objects(pyo.Objective, active=True)
        cost = PRICE * len(model.racks) * sum(f.deserted.values())
        objective.set_value(objective.expr + (cost if objective.is_minimizing() else -cost))


def bind_in_zone(model: pyo.ConcreteModel, group: Any, zone: str, movable: set[str]) -> None:
    """Add the rows of a zone that may end without a counted VM."""
    f, name, residents = model.follower, group.name, group.residents[zone]
    seekers, peers = group.bound - group.counted, group.bound & group.counted

    def ending(vms: Iterable[str]) -> Any:
        return sum(f.place[at] for at in group.places(movable.intersection(vms), zone))

    def arriving(vms: Iterable[str]) -> Any:
        return sum(f.place[at] for at in group.moves(movable.intersection(vms), zone))

    def add(index: str, at_most: Any) -> None:
        if at_most is not True:
            f.affinity[name, zone, index] = at_most

    if residents and seekers:
        # They can arrive before the residents leave, so the end state has only a price.
        settled = sum(group.home[vm] in group.racks[zone] for vm in seekers - movable)
        company = ending(group.counted) + f.deserted[name, zone]
        add("at the end", ending(seekers) + settled <= len(seekers) * company)
    elif seekers:
        add("arrivals", arriving(seekers) <= len(seekers) * ending(group.counted))

    is_alone = len(group.counted) == 1 and not any(group.others.values())
    if len(residents) == 1 and residents <= peers and not is_alone:
        add(min(residents), arriving(residents) <= ending(group.counted - residents))
    if not residents:
        # Either a VM that is not bound leads the way, or all go together: each one with the next.
        leaders, ring = ending(group.counted - peers), sorted(peers)
        all_can_go = peers == group.counted <= movable and not any(group.others.values())
        for vm, following in zip(ring, ring[1:] + ring[:1], strict=True):
            if not is_alone:
                add(vm, arriving([vm]) <= (ending([following]) if all_can_go else leaders))
