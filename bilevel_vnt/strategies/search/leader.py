"""The leader's local search: return some VMs home, and evict others until every rack fits."""

from typing import Any

import numpy as np

from bilevel_vnt.instance.columns import NOBODY
from bilevel_vnt.plan.evaluation import LATENCY_TOLERANCE
from bilevel_vnt.strategies.search.follower import is_best_known, settle, shake_circuit
from bilevel_vnt.strategies.search.jit import as_int64, inner, kernel
from bilevel_vnt.strategies.search.moves import (
    arrival_time,
    best_rack,
    is_overloaded,
    latency,
    lift,
    move,
    put,
    random_below,
    restore,
    save,
)
from bilevel_vnt.strategies.search.state import WALK, WALK_BEST, State

# The walk follows a smooth stand-in for the leader's order, in which a rack at the record costs 1.
_MIGRATION_PRICE = 0.03
_HOTSPOT_PRICE = 0.02
_TEMPERATURE = 0.025
_REPAIRING = 0.25  # the share of steps that also try other circuits
_CANDIDATES = 3  # VMs that the follower is asked about, for each eviction
_CHAIN = 12  # evictions in one step


@inner
def is_better(s: State, record: tuple[float, int, int]) -> bool:
    """By the leader's order: latency, then migrations, then hot-spots."""
    time, tally = latency(s), s.tallies[0]
    if time < record[0] * (1 - LATENCY_TOLERANCE) or time > record[0] * (1 + LATENCY_TOLERANCE):
        return time < record[0]
    return tally.picked < record[1] or (tally.picked == record[1] and tally.hotspots < record[2])


@kernel
def walk(s: State, record: tuple[float, int, int], unit: float, work: int, seed: int) -> bool:
    """Anneal over selections. If one beats the record, end on the best of them and say so."""
    np.random.seed(seed)
    tally, found = s.tallies[0], False
    end, value = tally.work + work, _strain(s, unit)
    save(s, as_int64(WALK))
    while tally.work < end and len(s.vms) > 0:
        limit = value - _TEMPERATURE * np.log(1.0 - np.random.random())
        returned = _disturb(s)
        if _relieve(s, unit, returned, as_int64(_CHAIN)) and _strain(s, unit) <= limit:
            if np.random.random() < _REPAIRING:
                _shake_circuits_near(s, returned)
            settle(s)
            if _strain(s, unit) <= limit and is_best_known(s):
                value = _strain(s, unit)
                save(s, as_int64(WALK))
                if is_better(s, record):
                    record, found = (latency(s), tally.picked, tally.hotspots), True
                    save(s, as_int64(WALK_BEST))
                continue
        restore(s, as_int64(WALK))
    if found:
        restore(s, as_int64(WALK_BEST))
    return found


@kernel
def make_fit(s: State, unit: float, evictions: int, seed: int) -> bool:
    np.random.seed(seed)
    return _relieve(s, unit, as_int64(NOBODY), evictions)


@inner
def _pressure(time: float, unit: float) -> float:
    return (time / unit) ** 4


@inner
def _strain(s: State, unit: float) -> float:
    tally = s.tallies[0]
    strain = _MIGRATION_PRICE * tally.picked + _HOTSPOT_PRICE * tally.hotspots
    for r in range(len(s.racks)):
        rack = s.racks[r]
        strain += _pressure(rack.sent * rack.send_time, unit)
        strain += _pressure(rack.received * rack.receive_time, unit)
    tally.work += len(s.racks)
    return strain


@inner
def _disturb(s: State) -> int:
    """Change the selection around one VM, mostly a slow one. Returns it if it must stay put."""
    tally = s.tallies[0]
    v, slowest = random_below(len(s.vms)), -1.0
    for _ in range(0 if tally.picked == 0 else 1 + random_below(min(tally.picked, 12))):
        u = s.picked[random_below(tally.picked)]
        home, rack = s.racks[s.vms[u].home], s.racks[s.vms[u].rack]
        time = max(home.sent * home.send_time, rack.received * rack.receive_time)
        time = 0.0 if rack.old_partner == s.vms[u].home else time
        if time > slowest:
            v, slowest = u, time
    vm, kind = s.vms[v], np.random.random()
    home = s.racks[vm.home]
    if kind < 0.15 and home.old_partner != NOBODY:
        move(s, v, home.old_partner)  # for free, and the partner makes room
        return v
    if kind < 0.3:  # evict one more, which may spare the slow one
        rack = home if kind < 0.24 else s.racks[random_below(len(s.racks))]
        if rack.end_resident > rack.first_resident:
            u = rack.first_resident + random_below(rack.end_resident - rack.first_resident)
            _evict(s, u)
    if kind > 0.6:  # and others from the same rack, so that fewer or smaller ones can replace them
        for slot in range(tally.picked - 1, -1, -1):
            u = s.picked[slot]
            if s.vms[u].home == vm.home and random_below(3) == 0:
                move(s, u, vm.home)
    move(s, v, vm.home)
    return v


@inner
def _shake_circuits_near(s: State, v: int) -> None:
    """Circuits that are no hotter may let the follower make a faster move."""
    vm = s.vms[v]
    shake_circuit(s, vm.rack, 0.5)
    for _ in range(min(2, vm.end_peer - vm.first_peer)):
        peer = s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)]
        shake_circuit(s, s.vms[peer.vm].rack, 0.5)
    shake_circuit(s, random_below(len(s.racks)), 0.5)


@inner
def _relieve(s: State, unit: float, spared: int, evictions: int) -> bool:
    """Evict from overloaded racks, a chain at a time, and say whether all fit in the end."""
    racks, thrift = len(s.racks), np.random.random()
    r, checked = random_below(racks), 0
    while checked < racks:
        if not is_overloaded(s.racks[r]):
            r, checked = (r + 1 if r + 1 < racks else 0), checked + 1
            continue
        v = _victim(s, r, unit, spared, thrift)
        if v == NOBODY or evictions == 0:
            return False
        if not _evict(s, v):
            spared = v
        evictions -= 1
        r = r + 1 if r + 1 < racks else 0  # in turn, so that no rack takes all the room
        checked = 0
    return True


@inner
def _share(amount: int, room: int) -> float:
    return min(1.0, amount / -room) if room < 0 else 0.0


@inner
def _relief(vm: Any, rack: Any) -> float:
    it = _share(vm.cpu, rack.cpu) + _share(vm.memory, rack.memory)
    return it + _share(vm.io_out, rack.io_out) + _share(vm.io_in, rack.io_in)


@inner
def _victim(s: State, r: int, unit: float, spared: int, thrift: float) -> int:
    """The VM to evict: the most relief for the strain of going where the follower would put it."""
    rack, tally = s.racks[r], s.tallies[0]
    for v in range(rack.first_resident, rack.end_resident):
        vm = s.vms[v]
        vm.score = 0.0
        if vm.rack == r and v != spared:
            effort = thrift * vm.size * rack.send_time / unit + 0.3 * (1.0 - thrift)
            vm.score = _relief(vm, rack) / (effort + 1e-9) * (0.25 + np.random.random())
    tally.work += 6 * (rack.end_resident - rack.first_resident) + tally.picked + len(s.racks) // 2

    best, highest = NOBODY, 0.0
    for attempt in range(_CANDIDATES + 1):
        v = _best_resident(s, rack) if attempt < _CANDIDATES else _some_guest(s, r, spared)
        if v == NOBODY:
            continue
        vm, relief = s.vms[v], _relief(s.vms[v], rack)
        lift(s, v)
        target, price = best_rack(s, v, as_int64(NOBODY)), _MIGRATION_PRICE
        if target == NOBODY:
            price += 1e3 * (1.0 + np.random.random()) ** 4
        elif arrival_time(vm, s.racks[target]) >= 0:
            home, other = s.racks[vm.home], s.racks[target]
            price += _pressure((home.sent + vm.size) * home.send_time, unit)
            price -= _pressure(home.sent * home.send_time, unit)
            price += _pressure(arrival_time(vm, other), unit)
            price -= _pressure(other.received * other.receive_time, unit)
        put(s, v, r)
        score = relief / price * (0.5 + np.random.random())
        if score > highest:
            best, highest = v, score
    return best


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
    for slot in range(s.tallies[0].picked):
        v = s.picked[slot]
        if s.vms[v].rack == r and v != spared:
            seen += 1
            guest = v if random_below(seen) == 0 else guest
    return guest


@inner
def _evict(s: State, v: int) -> bool:
    """Send the VM where the follower would. With no room anywhere, overload the least: False."""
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
        lack *= 0.2 + np.random.random()
        if r != origin and lack < least:
            target, least = r, lack
    s.tallies[0].work += 6 * len(s.racks)
    move(s, v, target)
    return False
