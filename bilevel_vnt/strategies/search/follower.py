"""The follower's local search: fewest hot-spots for the selection, then the lowest latency."""

import numpy as np

from bilevel_vnt.instance.columns import NOBODY
from bilevel_vnt.strategies.search.jit import as_int64, inner, kernel
from bilevel_vnt.strategies.search.moves import (
    NO_ROOM,
    best_rack,
    latency,
    lift,
    point,
    price_racks,
    put,
    random_below,
    restore,
    save,
)
from bilevel_vnt.strategies.search.state import LAST, REPLY, State

_TEMPERATURE = 0.13  # in hot-spots
_PEER_APPEAL = 0.6  # sitting with a peer lowers traffic, which several VMs may turn into a gain
_FREE_APPEAL = 0.25  # a free move may win the tie on latency
_SIDEWAYS_TRIES = 8  # partners looked at that do not cool the rack


@kernel
def settle(s: State) -> bool:
    """Move picked VMs until no single move lowers the hot-spots or, at equal ones, a time."""
    count, slot, unmoved, changed = s.tallies[0].picked, 0, 0, False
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
def is_best_known(s: State) -> bool:
    """Whether no reply seen for this selection had fewer hot-spots. Remembers this one."""
    tally = s.tallies[0]
    entry = s.memory[tally.fingerprint % len(s.memory)]
    if entry[0] == tally.fingerprint and entry[1] < tally.hotspots:
        return False
    entry[0], entry[1] = tally.fingerprint, tally.hotspots
    return True


@kernel
def challenge(s: State, work: int, seed: int) -> None:
    """Look for fewer hot-spots by annealing over placement and circuits together."""
    np.random.seed(seed)
    tally = s.tallies[0]
    end, fewest = tally.work + work, tally.hotspots
    save(s, as_int64(REPLY))
    while tally.work < end and fewest > 0 and tally.picked > 0:
        if np.random.random() < 0.5:
            _shake_vms(s)
        else:
            shake_circuit(s, random_below(len(s.racks)), _allowance())
        if tally.hotspots < fewest:
            fewest = tally.hotspots
            save(s, as_int64(REPLY))
    # The annealing may have ended on an equally cool reply that is faster.
    settle(s)
    hotspots, time = tally.hotspots, latency(s)
    save(s, as_int64(LAST))
    restore(s, as_int64(REPLY))
    settle(s)
    if hotspots < tally.hotspots or (hotspots == tally.hotspots and time < latency(s)):
        restore(s, as_int64(LAST))
    is_best_known(s)


@inner
def _allowance() -> float:
    return -_TEMPERATURE * np.log(1.0 - np.random.random())


@inner
def _shake_vms(s: State) -> None:
    """Place one VM anew, or two at once, which lets them swap on full racks."""
    tally = s.tallies[0]
    v, u = s.picked[random_below(tally.picked)], s.picked[random_below(tally.picked)]
    if np.random.random() < 0.6:
        u = v
    v_was, u_was, limit = s.vms[v].rack, s.vms[u].rack, tally.hotspots + _allowance()
    lift(s, v)
    lift(s, u)
    if _drop(s, v) and (u == v or _drop(s, u)) and tally.hotspots <= limit:
        return
    lift(s, v)
    lift(s, u)
    put(s, v, v_was)
    if u != v:
        put(s, u, u_was)


@inner
def _drop(s: State, v: int) -> bool:
    """Put a lifted VM on one of the cheapest racks, at random."""
    price_racks(s, v)
    vm, racks = s.vms[v], len(s.racks)
    favourite = random_below(racks)
    if vm.end_peer > vm.first_peer and np.random.random() < _PEER_APPEAL:
        peer = s.vms[s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)].vm]
        if peer.rack != NOBODY:
            favourite = peer.rack if np.random.random() < 0.5 else s.racks[peer.rack].partner
    if s.racks[vm.home].old_partner != NOBODY and np.random.random() < _FREE_APPEAL:
        favourite = s.racks[vm.home].old_partner
    best, cost = favourite, s.racks[favourite].cost - _allowance()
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
def shake_circuit(s: State, r: int, allowance: float) -> None:
    """Give the rack a good new partner, if that adds fewer hot-spots than `allowance`.

    The two racks that are left pair up.
    """
    racks = len(s.racks)
    start = random_below(racks)
    left = s.racks[r].partner
    best, least = NOBODY, allowance
    for step in range(racks):
        other = start + step - (racks if start + step >= racks else 0)
        if other == r or other == left:  # noqa: SIM109
            continue
        change = _change_with(s, r, other)
        if change > 0 or (change == 0 and step > _SIDEWAYS_TRIES):
            continue
        a, b = _leftovers(r, left, other, s.racks[other].partner)
        change += _change_with(s, other, r) + _change_with(s, a, b)
        change += _change_with(s, b, a) if a != b else 0
        if change < least:
            best, least = other, change
    if best != NOBODY:
        a, b = _leftovers(r, left, best, s.racks[best].partner)
        point(s, r, best)
        point(s, best, r)
        point(s, a, b)
        point(s, b, a)
    s.tallies[0].work += 30 + 2 * racks


@inner
def _leftovers(r: int, left: int, other: int, other_left: int) -> tuple[int, int]:
    if left == r:
        return other_left, other_left
    return left, left if other_left == other else other_left
