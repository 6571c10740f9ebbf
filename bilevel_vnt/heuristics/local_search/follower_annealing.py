"""The follower's local search: fewest hot-spots for the selection, then the lowest latency."""

import numpy as np

from bilevel_vnt.data.columns import NOBODY
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.moves import (
    NO_ROOM,
    best_rack,
    latency,
    lift,
    price_racks,
    put,
    random_below,
    restore,
    save,
    set_partner,
)
from bilevel_vnt.heuristics.local_search.state import LAST, REPLY, State


@kernel
def descend(s: State) -> bool:
    """Move picked VMs until no single move lowers the hot-spots or, at equal ones, a time."""
    count, slot, unmoved, changed = s.counters[0].picked, 0, 0, False
    while unmoved < count:
        v = s.picked[slot]
        current = s.vms[v].rack
        lift(s, v)
        put(s, v, best_rack(s, v, current))
        unmoved = unmoved + 1 if s.vms[v].rack == current else 1
        changed |= s.vms[v].rack != current
        slot = (slot + 1) % count
    return changed


@inner
def is_coolest_known(s: State) -> bool:
    """Whether no reply seen for this selection had fewer hot-spots. Remembers this one."""
    counters = s.counters[0]
    entry = s.memory[counters.fingerprint % len(s.memory)]
    if entry[0] == counters.fingerprint and entry[1] < counters.hotspots:
        return False
    if entry[0] != counters.fingerprint:
        entry[2] = 0
    entry[0], entry[1] = counters.fingerprint, counters.hotspots
    return True


@kernel
def anneal_reply(s: State, work: int, seed: int) -> None:
    """Look for fewer hot-spots by annealing over placement and circuits together."""
    np.random.seed(seed)
    counters = s.counters[0]
    counters.fresh = 0
    end, fewest = counters.work + work, counters.hotspots
    save(s, as_int64(REPLY))
    while counters.work < end and fewest > 0 and counters.picked > 0:
        _step(s)
        if counters.hotspots < fewest:
            fewest = counters.hotspots
            save(s, as_int64(REPLY))
    # The annealing may have ended on an equally cool reply that is faster.
    descend(s)
    hotspots, time = counters.hotspots, latency(s)
    save(s, as_int64(LAST))
    restore(s, as_int64(REPLY))
    descend(s)
    if hotspots < counters.hotspots or (hotspots == counters.hotspots and time < latency(s)):
        restore(s, as_int64(LAST))
    is_coolest_known(s)


@inner
def find_cooler_reply(s: State) -> bool:
    """Anneal until the first cooler reply, or else end where it began.

    It favours the `fresh` VMs. A selection that has withstood this twice is taken on trust.
    """
    counters = s.counters[0]
    entry = s.memory[counters.fingerprint % len(s.memory)]
    work = s.params[0].verification_work * len(s.racks)
    if entry[2] >= 2 * work:
        return False
    end, hotspots = counters.work + work, counters.hotspots
    save(s, as_int64(REPLY))
    while counters.work < end and hotspots > 0 and counters.picked > 0:
        _step(s)
        if counters.hotspots < hotspots:
            return True
    entry[2] += work
    restore(s, as_int64(REPLY))
    return False


@inner
def _step(s: State) -> None:
    params = s.params[0]
    if np.random.random() < params.vm_step_share:
        _reassign_vms(s)
    else:
        chained = np.random.random() < params.chain_share
        r = s.counters[0].disturbed if chained else random_below(len(s.racks))
        swap_circuit(s, r, _allowance(s))


@inner
def _allowance(s: State) -> float:
    """By how many hot-spots a step may be worse and still be accepted."""
    return -s.params[0].follower_temperature * np.log(1.0 - np.random.random())


@inner
def _reassign_vms(s: State) -> None:
    """Place one VM anew, or two at once, which lets them swap on full racks."""
    counters = s.counters[0]
    v, u = s.picked[random_below(counters.picked)], s.picked[random_below(counters.picked)]
    if counters.fresh > 0 and np.random.random() < s.params[0].focus_share:
        v = s.fresh[random_below(counters.fresh)]
    if np.random.random() < s.params[0].single_vm_share:
        u = v
    v_was, u_was, limit = s.vms[v].rack, s.vms[u].rack, counters.hotspots + _allowance(s)
    lift(s, v)
    lift(s, u)
    if _place_at_random(s, v) and (u == v or _place_at_random(s, u)) and counters.hotspots <= limit:
        counters.disturbed = s.vms[v].rack if np.random.random() < 0.5 else v_was
        return
    lift(s, v)
    lift(s, u)
    put(s, v, v_was)
    if u != v:
        put(s, u, u_was)


@inner
def _place_at_random(s: State, v: int) -> bool:
    """Put a lifted VM on one of the cheapest racks, at random."""
    price_racks(s, v)
    vm, racks = s.vms[v], len(s.racks)
    favourite = random_below(racks)
    if vm.end_peer > vm.first_peer and np.random.random() < s.params[0].peer_appeal:
        peer = s.vms[s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)].vm]
        if peer.rack != NOBODY:
            favourite = peer.rack if np.random.random() < 0.5 else s.racks[peer.rack].partner
    if s.racks[vm.home].old_partner != NOBODY and np.random.random() < s.params[0].free_appeal:
        favourite = s.racks[vm.home].old_partner
    best, cost = favourite, s.racks[favourite].cost - _allowance(s)
    start = random_below(racks)
    for step in range(racks):
        r = start + step - (racks if start + step >= racks else 0)
        if s.racks[r].cost < cost:
            best, cost = r, s.racks[r].cost
    if s.racks[best].cost == NO_ROOM:
        return False
    put(s, v, best)
    return True


@inner
def _change_with(s: State, r: int, partner: int) -> int:
    """By how many the rack's hot ports change with this partner."""
    rack = s.racks[r]
    up = rack.uplink + s.flow[r, partner] - s.flow[r, rack.partner]
    down = rack.downlink + s.flow[partner, r] - s.flow[rack.partner, r]
    return int(up < 0) + int(down < 0) - int(rack.uplink < 0) - int(rack.downlink < 0)


@inner
def swap_circuit(s: State, r: int, allowance: float) -> None:
    """Give the rack a good new partner, if that adds fewer hot-spots than `allowance`.

    The two racks that are left pair up.
    """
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
    if best != NOBODY:
        a, b = _leftovers(r, left, best, s.racks[best].partner)
        set_partner(s, r, best)
        set_partner(s, best, r)
        set_partner(s, a, b)
        set_partner(s, b, a)
        s.counters[0].disturbed = a if np.random.random() < 0.5 else b
    s.counters[0].work += 30 + 2 * racks


@inner
def _leftovers(r: int, left: int, other: int, other_left: int) -> tuple[int, int]:
    if left == r:
        return other_left, other_left
    return left, left if other_left == other else other_left
