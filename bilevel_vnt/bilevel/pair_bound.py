"""A latency bound from each overloaded rack and its old partners, solved exactly by CP-SAT.

A VM that leaves that *group* is assumed to find room. So the bound holds for every remapping,
whatever the follower would do.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import TRUE, BooleanModel, Budget
from bilevel_vnt.bilevel.bisection import lowest_value
from bilevel_vnt.bilevel.sat.placement import (
    ELSEWHERE,
    Placement,
    add_rules,
    load_on,
    migration_times,
    placement_of,
)
from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.port_relief import ROUNDING
from bilevel_vnt.data.tolerances import reaches, tolerated


def pair_bound(rules: PlacementRules, floor: float, ceiling: float, budget: Budget) -> float:
    """Return a bound from `floor`, which must be one already, up to the latency of some plan."""
    pod, c = rules.narrowed_pod, rules.narrowed_pod.columns
    unsettled = evaluate(pod, current_state(pod)).overloaded.sum(axis=1) > 0
    breaking = np.isin(rules.rows.row, rules.rows.broken(c.home))
    unsettled[c.home[rules.rows.vm[breaking]]] = unsettled[c.home[~rules.may_stay]] = True
    overloaded = np.flatnonzero(unsettled).tolist()
    groups = {frozenset({rack, *c.pairing.partners_of(rack)}) for rack in overloaded}
    groups |= {frozenset({rack}) for rack in overloaded if rack in c.channels.timed_circuits}
    for group in sorted(map(sorted, groups), key=lambda group: -_excess(pod, group)):
        if reaches(floor, ceiling):
            break
        within = partial(_latency_within, rules, group, budget)
        if within(floor) == math.inf:
            floor = lowest_value(floor, ceiling, within)
    return floor


def _excess(pod: Instance, group: list[int]) -> float:
    """Return how full the group is. The fullest goes first, so most others need one question."""
    c = pod.columns
    load, capacity = c.demand[np.isin(c.home, group)].sum(axis=0), c.capacity[group].sum(axis=0)
    return float((load / np.maximum(capacity, 1e-300 + 1e-9 * load)).max())


def _latency_within(
    rules: PlacementRules, group: list[int], budget: Budget, limit: float
) -> float | None:
    pod, c, model = rules.narrowed_pod, rules.narrowed_pod.columns, BooleanModel()
    fastest_in = float(np.delete(c.migration_in, group).max(initial=0.0))
    sending = c.size / c.migration_out[c.home]
    place: Placement = {}
    for vm in np.flatnonzero(np.isin(c.home, group)).tolist():
        may_leave = fastest_in > 0 and max(sending[vm], c.size[vm] / fastest_in) <= limit
        near = sorted({*group, *c.pairing.partners_of(c.home[vm])})
        racks = [rack for rack in near if rules.allowed[vm, rack]]
        may_leave = may_leave and rules.allowed[vm].sum() > len(racks)
        place[vm] = {rack: model.new_literal() for rack in [*racks, *[ELSEWHERE] * bool(may_leave)]}
        model.add_exactly_one(place[vm].values())
    for rack in group:
        for resource, capacity in enumerate(tolerated(c.capacity[rack]).tolist()):
            model.add_row(load_on(rack, place, c.demand[:, resource]), capacity)
    for time in (times := migration_times(pod, place)):
        model.add_row(time, limit + ROUNDING * time.get(TRUE, 0.0))
    settled = np.where(rules.pinned & ~np.isin(c.home, group), c.home, NOBODY)
    add_rules(model, rules.rows, place, settled)
    if rules.times is not None:
        add_rules(model, replace(rules.times, limit=rules.times.limit + limit), place, settled)

    found = model.minimise({}, budget, linear_first=True)
    if found.values is None:
        return math.inf if found.conclusive else None
    rack_of = placement_of(pod, place, found)
    sums = (math.fsum(weight for each, weight in time.items() if found[each]) for time in times)
    latency = min(max(sums, default=0.0), limit)
    if (leaving := rack_of == ELSEWHERE).any():
        latency = max(latency, float(c.size[leaving].max() / fastest_in))
    if rules.times is not None:
        added = rules.times.activity(np.where(np.isin(c.home, group), rack_of, settled))
        latency = max(latency, min(float((added - rules.times.limit).max()), limit))
    return latency
