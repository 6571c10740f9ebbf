"""Few moves at once: no step of the schedule has more moves from and to a rack than its limit.

Reads `max_parallel_moves` on racks: a whole number from 1. On the instance, it is the limit of the
racks that have none.
Binds the schedule alone, so the plan's moves stay the same.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_parallel_moves": "rack or instance"}


def customize(model: pyo.ConcreteModel) -> None:
    attributes = bv.Attributes(model)
    default = attributes.of_instance("max_parallel_moves", "count", default=-1)
    limits = attributes.of_racks(
        "max_parallel_moves", "count", default=None if default < 0 else default
    )
    for rack, most in limits.items():
        model.while_moving.limit_rack(rack, most)
