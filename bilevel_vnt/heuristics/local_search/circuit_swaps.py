"""Giving a rack another partner. The two racks that are left pair up."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.formulas import reply_cost
from bilevel_vnt.heuristics.local_search.jit import inner
from bilevel_vnt.heuristics.local_search.moves import random_below, set_partner
from bilevel_vnt.heuristics.local_search.state import State

NO_HOTTER = 0.5  # an allowance that no rise of the cost is below, as costs are whole numbers


@inner
def swap_circuit(s: State, r: int, allowance: float) -> None:
    """Give the rack a good new partner, if the follower's cost rises by less than `allowance`."""
    other = good_partner(s, r, allowance)
    if other == NOBODY:
        return
    cost, left, other_left = reply_cost(s), s.racks[r].partner, s.racks[other].partner
    pair(s, r, other)
    if reply_cost(s) - cost >= allowance:  # for a reason that the prices do not show
        set_partner(s, left, r)
        set_partner(s, r, left)
        set_partner(s, other_left, other)
        set_partner(s, other, other_left)


@inner
def good_partner(s: State, r: int, allowance: float) -> int:
    """Return the partner with the lowest price below `allowance`, or NOBODY."""
    racks = len(s.racks)
    start = random_below(racks)
    left = s.racks[r].partner
    best, least = NOBODY, allowance
    for step in range(racks):
        other = start + step - (racks if start + step >= racks else 0)
        if other == r or other == left or not (s.racks[r].optical and s.racks[other].optical):  # noqa: SIM109
            continue
        change = _change_with(s, r, other)
        if change > 0 or (change == 0 and step > s.params[0].sideways_partners):
            continue
        a, b = _leftovers(r, left, other, s.racks[other].partner)
        change += _change_with(s, other, r) + _change_with(s, a, b)
        change += _change_with(s, b, a) if a != b else 0
        if change < least:
            best, least = other, change
    s.counters[0].work += 30 + 2 * racks
    return best


@inner
def pair(s: State, r: int, other: int) -> None:
    """Pair two racks, if they are two, are optical, and are not partners yet."""
    left = s.racks[r].partner
    if other == r or other == left or not (s.racks[r].optical and s.racks[other].optical):  # noqa: SIM109
        return
    a, b = _leftovers(r, left, other, s.racks[other].partner)
    set_partner(s, r, other)
    set_partner(s, other, r)
    set_partner(s, a, b)
    set_partner(s, b, a)
    s.counters[0].disturbed = a if np.random.random() < 0.5 else b


@inner
def _change_with(s: State, r: int, partner: int) -> int:
    """Return by how much the price of the rack's hot ports changes with this partner."""
    rack = s.racks[r]
    up = rack.uplink + s.flow[r, partner] - s.flow[r, rack.partner]
    down = rack.downlink + s.flow[partner, r] - s.flow[rack.partner, r]
    change = rack.uplink_price * (int(up < 0) - int(rack.uplink < 0))
    return change + rack.downlink_price * (int(down < 0) - int(rack.downlink < 0))


@inner
def _leftovers(r: int, left: int, other: int, other_left: int) -> tuple[int, int]:
    if left == r:
        return other_left, other_left
    return left, left if other_left == other else other_left
