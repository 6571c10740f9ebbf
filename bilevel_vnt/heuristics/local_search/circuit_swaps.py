"""Giving a rack another partner in place of one that it *leaves*. The two that are left pair up."""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.formulas import reply_cost
from bilevel_vnt.heuristics.local_search.jit import inner
from bilevel_vnt.heuristics.local_search.moves import carried, random_below, set_partner
from bilevel_vnt.heuristics.local_search.state import State

NO_HOTTER = 0.5  # an allowance that no rise of the cost is below, as costs are whole numbers


@inner
def swap_circuit(s: State, r: int, allowance: float) -> None:
    """Give the rack a good new partner, if the follower's cost rises by less than `allowance`."""
    left = partner_to_leave(s, r)
    other = good_partner(s, r, left, allowance)
    if other == NOBODY:
        return
    cost, other_left = reply_cost(s), _least_needed(s, other)
    joined = _pair_up(s, r, left, other, other_left)
    pair(s, r, left, other)
    if reply_cost(s) - cost >= allowance:  # for a reason that the prices do not show
        _replace(s, r, other, left)
        _replace(s, other, r, other_left)
        if left != r:
            _replace(s, left, other_left if joined else left, r)
        if other_left != other:
            _replace(s, other_left, left if joined else other_left, other)


@inner
def rewire(s: State, r: int) -> None:
    """Give a rack the partners that carry most, until a port cools. One swap seldom does that."""
    rack, params = s.racks[r], s.params[0]
    price, upward = rack.price, min(max(2.0 * np.random.random() - 0.5, 0.0), 1.0)
    for _ in range(rack.ports):
        left, least, other, most = r, np.inf, r, 0.0
        for p in range(len(s.racks)):
            worth = upward * carried(s, r, p) + (1.0 - upward) * carried(s, p, r)
            if s.paired[r, p] and worth < least:
                left, least = p, worth
            elif worth > most and _may_pair(s, r, p):
                worth *= 1.0 - params.rewiring_noise * np.random.random()
                other, most = (p, worth) if worth > most else (other, most)
        if _least_needed(s, r) == r:
            left, least = r, 0.0
        s.counters[0].work += 30 + 2 * len(s.racks)
        if most <= least or (rack.price < price and random_below(2) == 0):
            return
        pair(s, r, left, other)


@inner
def good_partner(s: State, r: int, left: int, allowance: float) -> int:
    """Return the partner with the lowest price below `allowance`, or NOBODY."""
    racks = len(s.racks)
    start = random_below(racks)
    best, least = NOBODY, allowance
    for step in range(racks):
        other = start + step - (racks if start + step >= racks else 0)
        if not _may_pair(s, r, other):
            continue
        change = _change_with(s, r, left, other)
        if change > 0 or (change == 0 and step > s.params[0].sideways_partners):
            continue
        other_left = _least_needed(s, other)
        joined = _pair_up(s, r, left, other, other_left)
        change += _change_with(s, other, other_left, r)
        if left != r:
            change += _change_with(s, left, r, other_left if joined else left)
        if other_left != other:
            change += _change_with(s, other_left, other, left if joined else other_left)
        if change < least:
            best, least = other, change
    s.counters[0].work += 30 + 2 * s.partners.size
    return best


@inner
def pair(s: State, r: int, left: int, other: int) -> None:
    """Pair two racks, if they can be. A rack that is paired with itself just leaves its partner."""
    if not (_may_pair(s, r, other) or (other == r and not s.counters[0].pairs_all_racks)):
        return
    other_left = other if other == r else _least_needed(s, other)
    joined = _pair_up(s, r, left, other, other_left)
    _replace(s, r, left, other)
    if other != r:
        _replace(s, other, other_left, r)
    if left != r:
        _replace(s, left, r, other_left if joined else left)
    if other_left != other:
        _replace(s, other_left, other, left if joined else other_left)
    first = left if left != r else other_left
    s.counters[0].disturbed = first if np.random.random() < 0.5 or not joined else other_left


@inner
def change_circuit(s: State, source: Any) -> None:
    """Make a circuit that a formula names, or replace it if it is there."""
    r, other = source.first, source.second
    if source.value:
        gives_up = not s.counters[0].pairs_all_racks and random_below(2) == 0
        pair(s, r, other, r if gives_up else random_below(len(s.racks)))
    else:
        pair(s, r, partner_to_leave(s, r), other)


@inner
def some_partner(s: State, r: int) -> int:
    """Return the partner of one of the rack's ports, at random."""
    return s.partners[r, random_below(s.racks[r].ports) if s.racks[r].ports > 1 else 0]


@inner
def partner_to_leave(s: State, r: int) -> int:
    at_random = s.racks[r].ports > 1 and np.random.random() < s.params[0].any_port_share
    return some_partner(s, r) if at_random else _least_needed(s, r)


@inner
def _least_needed(s: State, r: int) -> int:
    """Return the partner whose loss costs least. That is the rack itself if a port is free."""
    best, least = s.partners[r, 0], np.inf
    for port in range(s.racks[r].ports if s.racks[r].ports > 1 else 0):
        partner = s.partners[r, port]
        if partner == r:
            return r
        loss = _change_with(s, r, partner, r) + _change_with(s, partner, r, partner)
        if loss < least:
            best, least = partner, loss
    return best


@inner
def _may_pair(s: State, r: int, other: int) -> bool:
    return (other != r) & (s.paired[r, other] == 0) & (s.racks[r].ports * s.racks[other].ports > 0)


@inner
def _pair_up(s: State, r: int, left: int, other: int, other_left: int) -> bool:
    """Tell whether the two partners that are left can be paired with each other."""
    return left != r and other_left != other and _may_pair(s, left, other_left)


@inner
def _replace(s: State, r: int, left: int, partner: int) -> None:
    port = 0
    while s.partners[r, port] != left:
        port += 1
    set_partner(s, r, port, partner)


@inner
def _change_with(s: State, r: int, left: int, partner: int) -> float:
    """Return by how much the price of the rack's hot ports changes with this partner.

    A port may need several new circuits to cool, so there each one gets credit for its traffic.
    """
    rack = s.racks[r]
    up = carried(s, r, partner) - carried(s, r, left)
    down = carried(s, partner, r) - carried(s, left, r)
    change = rack.uplink_price * (int(rack.uplink + up < 0) - int(rack.uplink < 0))
    change += rack.downlink_price * (int(rack.downlink + down < 0) - int(rack.downlink < 0))
    if rack.ports < 2:
        return change
    credit = rack.uplink_price * _progress(s, rack.uplink, up)
    return change - credit - rack.downlink_price * _progress(s, rack.downlink, down)


@inner
def _progress(s: State, room: int, more: int) -> float:
    """Return the worth of more room on a port, in hot-spots. It is highest near the threshold."""
    return s.params[0].relief_credit * more / (abs(room) + abs(room + more) + 1.0)
