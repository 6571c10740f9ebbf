"""Limit a group's skew: a zone that gets a member ends at most so many above the emptiest zone.

Reads `max_skew` on VMs: an object from a group's name to its limit, such as
{"web": {"skew": 1, "by": "zone"}}. `by` is the attribute of racks that names their zone; a rack
without it is in no zone. With fewer zones than an optional `min_zones`, the emptiest counts as 0.
A zone that is over the limit now may stay so. This is Kubernetes' topology spread constraint.
Binds the follower, who places the VMs.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_skew": "VM"}
_MOST_ZONES_IN_PAIRS = 12


def customize(model: pyo.ConcreteModel) -> None:
    attributes = bv.Attributes(model)
    groups: dict[tuple[str, str, int, int], list[str]] = {}
    for vm, own in attributes.of_vms("max_skew", "object").items():
        for group, limit in own.items():
            groups.setdefault((group, *_limit(vm, group, limit)), []).append(vm)
    if len({group for group, *_ in groups}) < len(groups):
        raise bv.InputError("the members of a group in 'max_skew' must give the same limit")
    zones: dict[str, dict[str, list[str]]] = {by: {} for _, by, *_ in groups}
    for by, racks_of in zones.items():
        for rack, zone in attributes.of_racks(by, "name").items():
            racks_of.setdefault(zone, []).append(rack)

    model.follower.max_skew = pyo.Constraint(pyo.Any)
    for (group, by, skew, min_zones), members in groups.items():
        if any(vm in model.movable for vm in members):
            for index, row in _rows(model, members, zones[by], skew, min_zones):
                if row is not True:
                    model.follower.max_skew[group, *index] = row


def _limit(vm: str, group: str, given: Any) -> tuple[str, int, int]:
    limit = {"min_zones": 1} | (given if isinstance(given, dict) else {})
    by, skew, min_zones = (limit.pop(key, None) for key in ("by", "skew", "min_zones"))
    if limit or not (
        isinstance(by, str) and all(type(n) is int and n > 0 for n in (skew, min_zones))
    ):
        raise bv.InputError(
            f'VM {vm!r}: the limit of {group!r} must be like {{"skew": 1, "by": "zone"}}, '
            f"not {given!r}"
        )
    return by, given["skew"], given.get("min_zones", 1)


def _rows(
    model: pyo.ConcreteModel,
    members: list[str],
    zones: dict[str, list[str]],
    skew: int,
    min_zones: int,
) -> Iterator[tuple[tuple[str, str], Any]]:
    """Yield count[zone] − count[other] ≤ skew, for each zone and each that may be the emptiest."""
    place, home = model.follower.place, {vm: model.instance.vms[vm].rack for vm in members}
    movable = [vm for vm in members if vm in model.movable]
    now, arrivals, count = {}, {}, {}
    for zone, racks in zones.items():
        residents = [vm for vm in members if home[vm] in racks]
        now[zone] = len(residents)
        arrivals[zone] = sum(place[vm, r] for vm in movable for r in racks if r != home[vm])
        staying = (place[vm, home[vm]] if vm in model.movable else 1 for vm in residents)
        count[zone] = arrivals[zone] + sum(staying)

    least, emptiest = min(now.values(), default=0), count
    if len(zones) < min_zones or len(members) < len(zones):
        least, emptiest = 0, {"": 0}
    elif len(zones) > _MOST_ZONES_IN_PAIRS:
        # Rows for all pairs would be too many, so today's least count is kept as a floor.
        drained = bv.Attributes(model).of_racks("drain", "flag", default=False)
        least *= not any(all(drained[rack] for rack in racks) for racks in zones.values())
        emptiest = {"": least}
        yield from (((zone, "floor"), count[zone] >= least) for zone in zones if least)
    for zone in zones:
        # A zone that is over the limit now is bound only once a member arrives.
        slack = now[zone] - skew if now[zone] - least > skew else 0
        own = count[zone] + slack * (arrivals[zone] - 1) if slack else count[zone]
        for other, fewest in emptiest.items():
            if other != zone:
                yield (zone, other), own - fewest <= skew
