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
def carried(s: State, r: int, other: int) -> int:
    """Return how much of the traffic from one rack to the other a circuit would carry."""
    return min(s.flow[r, other], s.racks[r].circuit_bandwidth, s.racks[other].circuit_bandwidth)


@inner
def _spilled(s: State, r: int, other: int, more: int) -> int:
    """Return how much of this further traffic between two partners is electrical."""
    bandwidth = min(s.racks[r].circuit_bandwidth, s.racks[other].circuit_bandwidth)
    return more - min(s.flow[r, other] + more, bandwidth) + carried(s, r, other)


@inner
def is_electrical(s: State, vm: Any, r: int) -> bool:
    """Tell whether the VM would reach the rack electrically."""
    return s.route[vm.home, r] == 2 * vm.home


@inner
def some_old_partner(s: State, r: int) -> int:
    """Return one of the rack's old partners at random, or NOBODY."""
    count = s.racks[r].old_partners
    return s.old_partners[r, random_below(count) if count > 1 else 0]


@inner
def _account(s: State, v: int, r: int, sign: int) -> None:
    vm, rack, counters = s.vms[v], s.racks[r], s.counters[0]
    rack.cpu -= sign * vm.cpu
    rack.memory -= sign * vm.memory
    rack.io_out -= sign * vm.io_out
    rack.io_in -= sign * vm.io_in
    s.channels[s.route[vm.home, r]].data += sign * vm.size
    if is_electrical(s, vm, r):
        s.channels[2 * r + 1].data += sign * vm.size
    for link in range(vm.first_peer, vm.end_peer):
        peer = s.peers[link]
        p = s.vms[peer.vm].rack
        if p == NOBODY or p == r:  # noqa: SIM109  (a tuple is slower when compiled)
            continue
        sent, received, other = sign * peer.sent, sign * peer.received, s.racks[p]
        up, down = sent, received
        if s.paired[r, p]:
            up, down = _spilled(s, r, p, sent), _spilled(s, p, r, received)
        s.flow[r, p] += sent
        s.flow[p, r] += received
        rack.uplink -= up
        other.downlink -= up
        other.uplink -= down
        rack.downlink -= down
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
def set_partner(s: State, r: int, port: int, partner: int) -> None:
    """Set one rack's end of a circuit."""
    rack, left = s.racks[r], s.partners[r, port]
    if left != partner:
        rack.uplink += carried(s, r, partner) - carried(s, r, left)
        rack.downlink += carried(s, partner, r) - carried(s, left, r)
        s.partners[r, port] = partner
        s.paired[r, left] -= left != r
        s.paired[r, partner] += partner != r
        _recount(rack, s.counters[0])
        for other in (left, partner):
            if s.counters[0].circuits > 0:
                touch(s, as_int64(s.sources_of[r, other]), 1.0 * (s.paired[r, other] > 0))


@inner
def _warmed(rack: Any, into: int, out: int) -> int:
    """Return the price of the rack's ports that turn hot with this further electrical traffic."""
    return rack.downlink_price * (0 <= rack.downlink < into) + rack.uplink_price * (
        0 <= rack.uplink < out
    )


@inner
def _spare_partners(s: State, p: int) -> None:
    """Tell the partners of a peers' rack what their circuit to it would take off the ports."""
    peers = s.racks[p]
    for port in range(peers.ports):
        r = s.partners[p, port]
        if r != p:
            up, down = _spilled(s, r, p, peers.to_peers), _spilled(s, p, r, peers.from_peers)
            s.racks[r].spared_up += peers.to_peers - up
            s.racks[r].spared_down += peers.from_peers - down
            s.racks[r].spared_price += peers.warmed - _warmed(peers, up, down)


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
        if p != NOBODY and racks[p].to_peers + racks[p].from_peers > 0:
            rack = racks[p]
            rack.warmed = _warmed(rack, rack.to_peers, rack.from_peers)
            _spare_partners(s, p)
            warmed += rack.warmed
            rack.spared_up += rack.to_peers
            rack.spared_down += rack.from_peers
            rack.spared_price += rack.warmed
            rack.to_peers = rack.from_peers = 0
    for r in range(len(racks)):
        rack = racks[r]
        it = (rack.cpu - vm.cpu < rack.cool_cpu) | (rack.memory - vm.memory < rack.cool_memory)
        up, down = rack.uplink < sent - rack.spared_up, rack.downlink < received - rack.spared_down
        added = rack.it_price * it + rack.uplink_price * up + rack.downlink_price * down
        added += warmed - rack.spared_price - rack.price
        rack.cost = added if fits(vm, rack) & (r != vm.home) else NO_ROOM
        rack.spared_up = rack.spared_down = rack.spared_price = 0
    for r in range(len(racks) if vm.watched else 0):
        if s.sources_of[vm.watched, r] != NOBODY and racks[r].cost != NO_ROOM:
            racks[r].cost += s.sources[s.sources_of[vm.watched, r]].price
    if vm.end_term > vm.first_term:
        count_objections(s, vm)
        for r in range(len(racks)):
            if racks[r].objections > 0:
                racks[r].cost = NO_ROOM
    s.counters[0].work += 2 * (len(racks) + vm.end_peer - vm.first_peer)


@inner
def arrival_time(s: State, vm: Any, r: int) -> float:
    """Return how long the last channel to the rack would be busy with this lifted VM.

    It is below 0 for a circuit that would be done before the VM could even be sent electrically.
    """
    if is_electrical(s, vm, r):
        return time_with(s.channels[2 * r + 1], vm.size)
    time, sending = (
        time_with(s.channels[s.route[vm.home, r]], vm.size),
        time_with(s.channels[2 * vm.home], vm.size),
    )
    return time if time > sending else -1.0 / (1.0 + time / (sending + 1e-300))


@inner
def time_with(channel: Any, more: int) -> float:
    return (channel.data + more) * channel.time


@inner
def best_rack(s: State, v: int, current: int) -> int:
    """Return the cheapest rack for a lifted VM. Ties go by the tie rule, and then to `current`."""
    price_racks(s, v)
    vm, tie, best, cost, time = s.vms[v], s.counters[0].tie, current, NO_ROOM, -np.inf
    if current != NOBODY:
        cost, time = s.racks[current].cost, tie * arrival_time(s, vm, current)
    for r in range(len(s.racks)):
        rack = s.racks[r]
        if rack.cost < cost or (rack.cost == cost and tie * arrival_time(s, vm, r) < time):
            best, cost, time = r, rack.cost, tie * arrival_time(s, vm, r)
    return best


@inner
def save(s: State, checkpoint: int) -> None:
    row, ends, count = s.checkpoints[checkpoint], s.partners.size, s.counters[0].picked
    row[0], ports = count, s.partners.shape[1]
    for port in range(ports):
        for r in range(len(s.racks)):
            row[1 + r * ports + port] = s.partners[r, port]
    for slot in range(count):
        v = s.picked[slot]
        row[1 + ends + 2 * slot], row[2 + ends + 2 * slot] = v, s.vms[v].rack
    s.counters[0].work += (ends + count) // 2


@inner
def restore(s: State, checkpoint: int) -> None:
    row, ends, counters = s.checkpoints[checkpoint], s.partners.size, s.counters[0]
    for slot in range(counters.picked):
        s.vms[s.picked[slot]].goal = NOBODY
    for at in range(1 + ends, 1 + ends + 2 * row[0], 2):
        vm = s.vms[row[at]]
        vm.goal = row[at + 1]
        if vm.rack != vm.goal:
            move(s, row[at], vm.goal)
    for slot in range(counters.picked - 1, -1, -1):
        vm = s.vms[s.picked[slot]]
        if vm.goal == NOBODY:
            move(s, s.picked[slot], vm.home)
    ports = s.partners.shape[1]
    for port in range(ports):
        for r in range(len(s.racks)):
            if s.partners[r, port] != row[1 + r * ports + port]:
                set_partner(s, r, port, row[1 + r * ports + port])
    counters.work += ends // 2 + row[0]


@kernel
def assign(s: State, rack_of: Ints, partners: Ints) -> None:
    for r in range(len(s.racks)):
        for port in range(partners.shape[1]):
            set_partner(s, r, port, r if partners[r, port] == NOBODY else partners[r, port])
    for v in range(len(s.vms)):
        if s.vms[v].rack != rack_of[v]:
            move(s, v, rack_of[v])
