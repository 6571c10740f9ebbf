"""Spread a group over zones: no zone holds more than its even share, rounded up.

Reads `spread` on VMs: a group's name, or a list of names. Reads `zone` on racks: a name. A rack
without one is a zone of its own. Each pod has its own groups and zones.
Binds the follower, who places the VMs.
"""

from math import ceil

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"spread": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, attributes = model.follower, bv.Attributes(model)
    groups = attributes.groups("spread")
    zone_of = attributes.of_racks("zone", "name", default="")
    zones: dict[str, list[str]] = {}
    for rack in model.racks:
        zones.setdefault(zone_of[rack] or f"rack {rack}", []).append(rack)
    f.spread = bv.PlacementLimits()
    for group, members in groups.items():
        f.spread.limit(group, members, zones=zones, at_most=ceil(len(members) / len(zones)))
