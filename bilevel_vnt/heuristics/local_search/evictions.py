"""Making every rack fit, by evicting the VMs that give the most relief for the least time."""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.moves import (
    best_rack,
    is_electrical,
    is_overloaded,
    lift,
    move,
    put,
    random_below,
    time_with,
)
from bilevel_vnt.heuristics.local_search.rule_rows import adds_to_row
from bilevel_vnt.heuristics.local_search.state import State


@kernel
def evict_until_fitting(s: State, unit: float, evictions: int, seed: int) -> bool:
    np.random.seed(seed)
    return relieve(s, unit, as_int64(NOBODY), evictions)


@inner
def relieve(s: State, unit: float, spared: int, evictions: int) -> bool:
    """Evict from overloaded racks, a chain at a time, until all fit and the rules hold."""
    racks, thrift = len(s.racks), np.random.random()
    r, checked = random_below(racks), 0
    while checked < racks or s.counters[0].broken > 0:
        if checked >= racks:
            v = _choose_rule_breaker(s, unit, spared)
        elif is_overloaded(s.racks[r]):
            v = _choose_eviction(s, r, unit, spared, thrift)
        else:
            r, checked = (r + 1 if r + 1 < racks else 0), checked + 1
            continue
        if v == NOBODY or evictions == 0:
            return False
        if not evict(s, v):
            spared = v
        evictions -= 1
        r = r + 1 if r + 1 < racks else 0  # in turn, so that no rack takes all the room
        checked = 0
    return True


@inner
def _choose_rule_breaker(s: State, unit: float, spared: int) -> int:
    """Return a VM that adds to a broken row: mostly a small one, or one that migrates anyway."""
    row = s.rows[s.rows[random_below(s.counters[0].broken)].broken]
    at, best, highest = row.first_member, NOBODY, 0.0
    while at < row.end_member:
        v = s.members[at].vm
        vm = s.vms[v]
        adds, at = adds_to_row(s, at, row.end_member)
        if adds and v != spared and not (vm.pinned and vm.rack == vm.home):
            effort = time_with(s.channels[2 * vm.home], vm.size) / unit * (vm.rack == vm.home)
            score = _noise(s.params[0].shortlist_noise) / (
                effort + s.params[0].flat_eviction_effort
            )
            if score > highest:
                best, highest = v, score
    s.counters[0].work += row.end_member - row.first_member
    return best


@inner
def _choose_eviction(s: State, r: int, unit: float, spared: int, thrift: float) -> int:
    """Return the VM with the most relief for the energy of going where the follower puts it."""
    rack, counters = s.racks[r], s.counters[0]
    for v in range(rack.first_resident, rack.end_resident):
        vm = s.vms[v]
        vm.score = 0.0
        if vm.rack == r and v != spared and not vm.pinned:
            effort = thrift * vm.size * rack.send_time / unit
            effort += s.params[0].flat_eviction_effort * (1.0 - thrift)
            vm.score = relief_of(vm, rack) / (effort + 1e-9) * _noise(s.params[0].shortlist_noise)
    counters.work += (
        6 * (rack.end_resident - rack.first_resident) + counters.picked + len(s.racks) // 2
    )

    best, highest = NOBODY, 0.0
    for attempt in range(s.params[0].eviction_candidates + 1):
        v = (
            _best_resident(s, rack)
            if attempt < s.params[0].eviction_candidates
            else _some_guest(s, r, spared)
        )
        if v == NOBODY:
            continue
        vm, relief = s.vms[v], relief_of(s.vms[v], rack)
        lift(s, v)
        target, price = best_rack(s, v, as_int64(NOBODY)), s.params[0].migration_energy
        price += counters.move_energy
        if target == NOBODY:
            price += s.params[0].no_room_energy * (1.0 + np.random.random()) ** 4
        else:
            price += _added_pressure(s.channels[s.route[vm.home, target]], vm.size, unit)
            if is_electrical(s, vm, target):
                price += _added_pressure(s.channels[2 * target + 1], vm.size, unit)
        put(s, v, r)
        score = relief / price * _noise(s.params[0].eviction_noise)
        if score > highest:
            best, highest = v, score
    return best


@inner
def evict(s: State, v: int) -> bool:
    """Send the VM where the follower would. Return False if it had to overload a rack."""
    vm, origin = s.vms[v], s.vms[v].rack
    lift(s, v)
    target = best_rack(s, v, as_int64(NOBODY))
    if target != NOBODY:
        move(s, v, target)
        return True
    least, target = np.inf, origin
    for r in range(len(s.racks)):
        rack = s.racks[r]
        lack = max(0, vm.cpu - rack.cpu) / (vm.cpu + 1) + max(0, vm.memory - rack.memory) / (
            vm.memory + 1
        )
        lack += max(0, vm.io_out - rack.io_out) / (vm.io_out + 1)
        lack += max(0, vm.io_in - rack.io_in) / (vm.io_in + 1)
        lack += (
            s.params[0].objection_weight * rack.objections if vm.end_term > vm.first_term else 0.0
        )
        lack *= _noise(s.params[0].overload_noise)
        if r != origin and lack < least:
            target, least = r, lack
    s.counters[0].work += 6 * len(s.racks)
    move(s, v, target)
    return False


@inner
def _best_resident(s: State, rack: Any) -> int:
    best, highest = NOBODY, 0.0
    for v in range(rack.first_resident, rack.end_resident):
        if s.vms[v].score > highest:
            best, highest = v, s.vms[v].score
    if best != NOBODY:
        s.vms[best].score = 0.0
    return best


@inner
def _some_guest(s: State, r: int, spared: int) -> int:
    guest, seen = NOBODY, 0
    for slot in range(s.counters[0].picked):
        v = s.picked[slot]
        if s.vms[v].rack == r and v != spared:
            seen += 1
            guest = v if random_below(seen) == 0 else guest
    return guest


@inner
def relief_of(vm: Any, rack: Any) -> float:
    it = _share(vm.cpu, rack.cpu) + _share(vm.memory, rack.memory)
    return it + _share(vm.io_out, rack.io_out) + _share(vm.io_in, rack.io_in)


@inner
def _share(amount: int, room: int) -> float:
    return min(1.0, amount / -room) if room < 0 else 0.0


@inner
def pressure(time: float, unit: float) -> float:
    return (time / unit) ** 4


@inner
def _added_pressure(channel: Any, size: int, unit: float) -> float:
    return pressure(time_with(channel, size), unit) - pressure(
        time_with(channel, as_int64(0)), unit
    )


@inner
def _noise(least: float) -> float:
    return least + np.random.random()
