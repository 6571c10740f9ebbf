"""Incremental changes to a State, and what each would cost.

`counters.work` counts the effort spent, so that a budget is the same on every machine.
"""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Ints
from bilevel_vnt.heuristics.local_search.formulas import touch
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.rule_rows import account_rules, count_objections
from bilevel_vnt.heuristics.local_search.state import State

NO_ROOM = 1 << 30


@inner
def random_below(count: int) -> int:
    return int(np.random.random() * count)


@inner
def fits(vm: Any, rack: Any) -> bool:
    it = (vm.cpu <= rack.cpu) & (vm.memory <= rack.memory)
    return it & (vm.io_out <= rack.io_out) & (vm.io_in <= rack.io_in)


@inner
def is_overloaded(rack: Any) -> bool:
    return (rack.cpu | rack.memory | rack.io_out | rack.io_in) < 0


@inner
def _recount(rack: Any, counters: Any) -> None:
    it = (rack.cpu < rack.cool_cpu) | (rack.memory < rack.cool_memory)
    hot = int(it) + int(rack.uplink < 0) + int(rack.downlink < 0)
    counters.hotspots += hot - rack.hot
    rack.hot = hot
    rack.price = rack.it_price * it + rack.uplink_price * (rack.uplink < 0)
    rack.price += rack.downlink_price * (rack.downlink < 0)


@inner
def _account(s: State, v: int, r: int, sign: int) -> None:
    vm, rack, counters = s.vms[v], s.racks[r], s.counters[0]
    rack.cpu -= sign * vm.cpu
    rack.memory -= sign * vm.memory
    rack.io_out -= sign * vm.io_out
    rack.io_in -= sign * vm.io_in
    if r != vm.home and rack.old_partner != vm.home:
        s.racks[vm.home].sent += sign * vm.size
        rack.received += sign * vm.size
    for link in range(vm.first_peer, vm.end_peer):
        peer = s.peers[link]
        p = s.vms[peer.vm].rack
        if p == NOBODY or p == r:  # noqa: SIM109  (a tuple is slower when compiled)
            continue
        sent, received = sign * peer.sent, sign * peer.received
        s.flow[r, p] += sent
        s.flow[p, r] += received
        if p != rack.partner:
            other = s.racks[p]
            rack.uplink -= sent
            other.downlink -= sent
            other.uplink -= received
            rack.downlink -= received
            _recount(other, counters)
    _recount(rack, counters)
    if vm.end_term > vm.first_term:
        account_rules(s, vm, r, sign)
    if vm.watched:
        touch(s, as_int64(s.sources_of[vm.watched, r]), 1.0 * (sign > 0))
    counters.work += 8 + 2 * (vm.end_peer - vm.first_peer)


@inner
def lift(s: State, v: int) -> None:
    """Take the VM off its rack. No load and no hot-spot grows by that."""
    if s.vms[v].rack != NOBODY:
        _account(s, v, s.vms[v].rack, as_int64(-1))
        s.vms[v].rack = NOBODY


@inner
def put(s: State, v: int, r: int) -> None:
    """Put a lifted VM on a rack, and leave the selection as it is."""
    _account(s, v, r, as_int64(1))
    s.vms[v].rack = r


@inner
def select(s: State, v: int, picked: bool) -> None:
    vm, counters = s.vms[v], s.counters[0]
    if picked == (vm.slot < counters.picked and s.picked[vm.slot] == v):
        return
    counters.fingerprint ^= vm.fingerprint
    if picked:
        vm.slot, s.picked[counters.picked] = counters.picked, v
        counters.picked += 1
    else:
        counters.picked -= 1
        last = s.picked[counters.picked]
        s.vms[last].slot, s.picked[vm.slot] = vm.slot, last


@inner
def move(s: State, v: int, r: int) -> None:
    """Move a VM, lifted or not. The selection follows: a VM is picked unless it is at home."""
    if s.vms[v].rack != r:
        lift(s, v)
        put(s, v, r)
    select(s, v, r != s.vms[v].home)


@inner
def set_partner(s: State, r: int, partner: int) -> None:
    """Set one rack's end of a circuit."""
    rack = s.racks[r]
    if rack.partner != partner:
        rack.uplink += s.flow[r, partner] - s.flow[r, rack.partner]
        rack.downlink += s.flow[partner, r] - s.flow[rack.partner, r]
        rack.partner = partner
        _recount(rack, s.counters[0])


@inner
def price_racks(s: State, v: int) -> None:
    """Set each rack's `cost`: the price of the hot-spots that the lifted VM adds, or NO_ROOM."""
    vm, racks = s.vms[v], s.racks
    sent = received = 0
    for link in range(vm.first_peer, vm.end_peer):
        peer = s.peers[link]
        p = s.vms[peer.vm].rack
        if p != NOBODY:
            racks[p].to_peers += peer.sent
            racks[p].from_peers += peer.received
            sent += peer.sent
            received += peer.received
    warmed = 0  # the peers' ports that turn hot if all the VM's links are electrical
    for link in range(vm.first_peer, vm.end_peer):
        p = s.vms[s.peers[link].vm].rack
        if p != NOBODY and racks[p].warmed == 0:
            rack = racks[p]
            rack.warmed = rack.downlink_price * (0 <= rack.downlink < rack.to_peers)
            rack.warmed += rack.uplink_price * (0 <= rack.uplink < rack.from_peers)
            warmed += rack.warmed
    for r in range(len(racks)):
        rack = racks[r]
        other, paired = racks[rack.partner], int(rack.partner != r)
        it = (rack.cpu - vm.cpu < rack.cool_cpu) | (rack.memory - vm.memory < rack.cool_memory)
        up = rack.uplink < sent - rack.to_peers - paired * other.to_peers
        down = rack.downlink < received - rack.from_peers - paired * other.from_peers
        added = (
            rack.it_price * it + rack.uplink_price * up + rack.downlink_price * down - rack.price
        )
        added += warmed - rack.warmed - paired * other.warmed
        rack.cost = added if fits(vm, rack) & (r != vm.home) else NO_ROOM
    for r in range(len(racks) if vm.watched else 0):
        if s.sources_of[vm.watched, r] != NOBODY and racks[r].cost != NO_ROOM:
            racks[r].cost += s.sources[s.sources_of[vm.watched, r]].price
    if vm.end_term > vm.first_term:
        count_objections(s, vm)
        for r in range(len(racks)):
            if racks[r].objections > 0:
                racks[r].cost = NO_ROOM
    for link in range(vm.first_peer, vm.end_peer):
        p = s.vms[s.peers[link].vm].rack
        if p != NOBODY:
            racks[p].to_peers = racks[p].from_peers = racks[p].warmed = 0
    s.counters[0].work += 2 * (len(racks) + vm.end_peer - vm.first_peer)


@inner
def arrival_time(vm: Any, rack: Any) -> float:
    """Return how long the rack would receive with this lifted VM; below 0 for a free move."""
    return -1.0 if rack.old_partner == vm.home else (rack.received + vm.size) * rack.receive_time


@inner
def best_rack(s: State, v: int, current: int) -> int:
    """Return the cheapest rack for a lifted VM. Ties go by the tie rule, and then to `current`."""
    price_racks(s, v)
    vm, tie, best, cost, time = s.vms[v], s.counters[0].tie, current, NO_ROOM, -np.inf
    if current != NOBODY:
        cost, time = s.racks[current].cost, tie * arrival_time(vm, s.racks[current])
    for r in range(len(s.racks)):
        rack = s.racks[r]
        if rack.cost < cost or (rack.cost == cost and tie * arrival_time(vm, rack) < time):
            best, cost, time = r, rack.cost, tie * arrival_time(vm, rack)
    return best


@inner
def save(s: State, checkpoint: int) -> None:
    row, racks, count = s.checkpoints[checkpoint], len(s.racks), s.counters[0].picked
    row[0] = count
    for r in range(racks):
        row[1 + r] = s.racks[r].partner
    for slot in range(count):
        v = s.picked[slot]
        row[1 + racks + 2 * slot], row[2 + racks + 2 * slot] = v, s.vms[v].rack
    s.counters[0].work += (racks + count) // 2


@inner
def restore(s: State, checkpoint: int) -> None:
    row, racks, counters = s.checkpoints[checkpoint], len(s.racks), s.counters[0]
    for slot in range(counters.picked):
        s.vms[s.picked[slot]].goal = NOBODY
    for at in range(1 + racks, 1 + racks + 2 * row[0], 2):
        vm = s.vms[row[at]]
        vm.goal = row[at + 1]
        if vm.rack != vm.goal:
            move(s, row[at], vm.goal)
    for slot in range(counters.picked - 1, -1, -1):
        vm = s.vms[s.picked[slot]]
        if vm.goal == NOBODY:
            move(s, s.picked[slot], vm.home)
    for r in range(racks):
        if s.racks[r].partner != row[1 + r]:
            set_partner(s, r, row[1 + r])
    counters.work += racks // 2 + row[0]


@kernel
def assign(s: State, rack_of: Ints, partner: Ints) -> None:
    for r in range(len(s.racks)):
        set_partner(s, r, r if partner[r] == NOBODY else partner[r])
    for v in range(len(s.vms)):
        if s.vms[v].rack != rack_of[v]:
            move(s, v, rack_of[v])
