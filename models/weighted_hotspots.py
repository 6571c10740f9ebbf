"""Weighted hot-spots: some racks, or some kinds of hot-spot, matter more than others.

Reads `it_weight`, `uplink_weight` and `downlink_weight` on racks: numbers from 0, by default 1.
Replaces the follower's objective, since it is the follower who trades one hot-spot for another.
A plan's `hotspots` stays the plain count; the weighted sum is its pods' `follower_objective`.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"it_weight": "rack", "uplink_weight": "rack", "downlink_weight": "rack"}


def customize(model: pyo.ConcreteModel) -> None:
    f, attributes = model.follower, bv.Attributes(model)
    weights = {
        (rack, kind): weight
        for kind in ("it", "uplink", "downlink")
        for rack, weight in attributes.of_racks(f"{kind}_weight", "number", default=1).items()
    }
    if set(weights.values()) == {1}:
        model.notes.append(
            "No rack sets 'it_weight', 'uplink_weight' or 'downlink_weight' to other than 1, "
            "so their rule binds nothing."
        )
        return
    beyond_the_count = f.objective.expr - f.hotspots  # such as the rule `level` adds
    weighted = sum(weight * f.hot[spot] for spot, weight in weights.items())
    f.objective.deactivate()
    f.weighted_hotspots = pyo.Objective(expr=weighted + beyond_the_count)
