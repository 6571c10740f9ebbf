"""A cap on hot-spots: at most so many remain in each pod.

Reads `max_hotspots_per_pod` on the instance: a whole number.
Binds the leader: the follower already does its best, so it is the leader who must pick VMs whose
best reply is cool enough, and pay for it in latency.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_hotspots_per_pod": "instance"}


def customize(model: pyo.ConcreteModel) -> None:
    cap = bv.Attributes(model).of_instance("max_hotspots_per_pod", "count")
    if cap is not None:
        model.hotspot_cap = pyo.Constraint(expr=model.follower.hotspots <= cap)
