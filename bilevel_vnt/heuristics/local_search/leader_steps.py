"""The leader's neighbourhood: the random changes to a selection that annealing tries."""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.circuit_swaps import (
    NO_HOTTER,
    change_circuit,
    some_partner,
    swap_circuit,
)
from bilevel_vnt.heuristics.local_search.cures import cure
from bilevel_vnt.heuristics.local_search.evictions import evict, relief_of
from bilevel_vnt.heuristics.local_search.formulas import (
    broken_formula,
    culprit,
    highest_floor,
    reply_cost,
)
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner
from bilevel_vnt.heuristics.local_search.moves import (
    is_electrical,
    is_overloaded,
    move,
    random_below,
    some_old_partner,
    time_with,
)
from bilevel_vnt.heuristics.local_search.state import (
    CIRCUIT,
    FOLLOWERS_RULE,
    HOT_IT,
    LEADERS_RULE,
    PLACE,
    SLOWEST,
    VALUE,
    State,
)

_BROKEN_RULE = 1e3  # in hot-spots: no trade is worth that


@inner
def follow_formulas(s: State, unit: float) -> int:
    """Change one term of a broken rule, or else of the leader's objective.

    Returns a VM that must stay put, or NOBODY.
    """
    formula = broken_formula(s, as_int64(LEADERS_RULE))
    formula = broken_formula(s, as_int64(FOLLOWERS_RULE)) if formula == NOBODY else formula
    if formula == NOBODY:
        slowest = highest_floor(s, s.sources[s.counters[0].latency])
        formula = VALUE if random_below(2) == 0 else slowest
    number = culprit(s, formula)
    if number == NOBODY or s.sources[number].kind == SLOWEST:
        return perturb(s, slow_vm(s))
    source = s.sources[number]
    if source.kind == PLACE:
        return _change_place(s, source)
    if source.kind == CIRCUIT:
        change_circuit(s, source)
    elif source.kind >= HOT_IT:
        cure(s, source.first, unit)
    else:
        v = _random_resident(s.racks[source.first])
        if v != NOBODY and not s.vms[v].pinned:
            evict(s, v)
    return as_int64(NOBODY)


@inner
def _change_place(s: State, place: Any) -> int:
    """Put a VM on the rack if it is not there, and else take it off. Returns the VM."""
    v = place.first
    if not place.value:
        move(s, v, place.second)
    elif s.vms[v].rack != s.vms[v].home and np.random.random() < 0.75:
        perturb(s, v)
    else:
        evict(s, v)
    return v


@inner
def perturb(s: State, v: int) -> int:
    """Change the selection around one VM. Return that VM, which no eviction may then move."""
    counters = s.counters[0]
    vm, kind, params = s.vms[v], np.random.random(), s.params[0]
    home = s.racks[vm.home]
    if kind < params.free_move_below and home.old_partners > 0:
        move(s, v, some_old_partner(s, vm.home))  # over the circuit, and the partner makes room
        return v
    if kind < params.evict_anywhere_below:  # evict one more, which may spare the slow one
        rack = home if kind < params.evict_at_home_below else s.racks[random_below(len(s.racks))]
        u = _random_resident(rack)
        if u != NOBODY and not s.vms[u].pinned:
            evict(s, u)
    if kind > params.return_others_above:  # so that fewer or smaller ones can replace them
        for slot in range(counters.picked - 1, -1, -1):
            u = s.picked[slot]
            if s.vms[u].home == vm.home and random_below(params.return_one_in) == 0:
                move(s, u, vm.home)
    move(s, v, vm.home)
    return v


@inner
def exchange(s: State) -> int:
    """Let a slow rack and an old partner trade other VMs, all for free, and re-pair the two."""
    v = slow_vm(s)
    r = s.vms[v].home
    home, p = s.racks[r], some_old_partner(s, r)
    if p == NOBODY or s.channels[s.route[r, p]].time > 0:
        return perturb(s, slow_vm(s))
    for slot in range(s.counters[0].picked - 1, -1, -1):
        vm = s.vms[s.picked[slot]]
        of_the_two = (vm.home == r) | (vm.home == p)
        if of_the_two and (vm.rack + vm.home != r + p or random_below(2) == 0):
            move(s, s.picked[slot], vm.home)
    for _ in range(random_below(s.params[0].exchange_back)):
        u = _random_resident(s.racks[p])
        if u != NOBODY:
            _move_within_rules(s, u, r)
    for _ in range(s.params[0].exchange_draws):
        u = _random_resident(home)
        if u == NOBODY or not is_overloaded(home):
            break
        if relief_of(s.vms[u], home) > s.params[0].exchange_relief * np.random.random():
            _move_within_rules(s, u, p)
    swap_circuit(s, p, NO_HOTTER)
    for _ in range(random_below(s.params[0].exchange_steps)):
        _try_trade(s, r, p)
    while np.random.random() < s.params[0].helper_share:
        _trade_nearby(s, v, p)
    for _ in range(s.params[0].pairing_steps):
        r = s.counters[0].disturbed if random_below(2) == 0 else random_below(len(s.racks))
        swap_circuit(s, r, NO_HOTTER)
    return v


@inner
def _move_within_rules(s: State, v: int, r: int) -> None:
    broken, origin = s.counters[0].broken, s.vms[v].rack
    move(s, v, r)
    if s.counters[0].broken > broken:
        move(s, v, origin)


@inner
def _trade_nearby(s: State, v: int, p: int) -> None:
    """Try free trades between two other racks, which may leave a slow move without a gain."""
    vm, kind = s.vms[v], random_below(3)
    r = some_partner(s, p) if kind == 0 else random_below(len(s.racks))
    if kind == 1 and vm.end_peer > vm.first_peer:
        r = s.vms[s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)].vm].rack
    other = some_old_partner(s, r)
    if other != NOBODY:
        for _ in range(random_below(s.params[0].helper_steps)):
            _try_trade(s, other, r)


@inner
def _try_trade(s: State, r: int, p: int) -> None:
    """Send one or two of the racks' own VMs across, unless that heats the pod or overloads them."""
    before = _exchange_cost(s, r, p) - s.params[0].trade_temperature * np.log(
        1 - np.random.random()
    )
    u = _random_resident(s.racks[r if random_below(2) == 0 else p])
    w = _random_resident(s.racks[r if random_below(2) == 0 else p]) if random_below(2) == 0 else u
    if u == NOBODY or w == NOBODY:
        return
    u_was, w_was = s.vms[u].rack, s.vms[w].rack
    if (u_was != r and u_was != p) or (w_was != r and w_was != p):
        return
    move(s, u, r + p - u_was)
    move(s, w, r + p - w_was)
    if _exchange_cost(s, r, p) > before:
        move(s, u, u_was)
        move(s, w, w_was)
    elif random_below(2) == 0:
        swap_circuit(s, p, NO_HOTTER)


@inner
def _exchange_cost(s: State, r: int, p: int) -> float:
    """Return the cost plus the excess on the partner's ports, which shows progress on a count."""
    counters, partner = s.counters[0], s.racks[p]
    if is_overloaded(s.racks[r]) or is_overloaded(partner):
        return np.inf
    excess = -(min(partner.uplink, 0) + min(partner.downlink, 0)) / (partner.port_limit + 1.0)
    excess += _BROKEN_RULE * counters.broken
    return (
        reply_cost(s) / counters.cost_scale
        + excess
        + s.params[0].exchange_migration_cost * counters.picked
    )


@inner
def swap_circuits_near(s: State, v: int) -> None:
    """Try circuits that are no hotter around a VM. They may allow a faster move."""
    vm = s.vms[v]
    swap_circuit(s, vm.rack, NO_HOTTER)
    for _ in range(min(s.params[0].circuit_peers, vm.end_peer - vm.first_peer)):
        peer = s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)]
        swap_circuit(s, s.vms[peer.vm].rack, NO_HOTTER)
    swap_circuit(s, random_below(len(s.racks)), NO_HOTTER)


@inner
def slow_vm(s: State) -> int:
    """Return a picked VM, mostly a slow one; or any VM, if none is picked."""
    counters = s.counters[0]
    v, slowest = random_below(len(s.vms)), -1.0
    tries = 1 + random_below(min(counters.picked, s.params[0].slowest_of))
    for _ in range(tries if counters.picked > 0 else 0):
        u = s.picked[random_below(counters.picked)]
        vm = s.vms[u]
        time = time_with(s.channels[s.route[vm.home, vm.rack]], as_int64(0))
        if is_electrical(s, vm, vm.rack):
            time = max(time, time_with(s.channels[2 * vm.rack + 1], as_int64(0)))
        if time > slowest:
            v, slowest = u, time
    return v


@inner
def _random_resident(rack: Any) -> int:
    count = rack.end_resident - rack.first_resident
    return rack.first_resident + random_below(count) if count > 0 else NOBODY
