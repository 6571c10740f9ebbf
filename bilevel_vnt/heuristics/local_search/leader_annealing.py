"""The leader's local search: return some VMs home, and evict others until every rack fits."""

from typing import Any

import numpy as np

from bilevel_vnt.data.columns import NOBODY
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE
from bilevel_vnt.heuristics.local_search.follower_annealing import (
    descend,
    is_coolest_known,
    swap_circuit,
)
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.moves import (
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
from bilevel_vnt.heuristics.local_search.state import BEST, CURRENT, State

_NO_HOTTER = 0.5  # as an allowance in hot-spots, which are whole


@inner
def is_better(s: State, record: tuple[float, int, int]) -> bool:
    """`LeaderRank.beats`, compiled."""
    time, counters = latency(s), s.counters[0]
    if time < record[0] * (1 - LATENCY_TOLERANCE) or time > record[0] * (1 + LATENCY_TOLERANCE):
        return time < record[0]
    return counters.picked < record[1] or (
        counters.picked == record[1] and counters.hotspots < record[2]
    )


@kernel
def anneal_selection(
    s: State, record: tuple[float, int, int], unit: float, work: int, seed: int
) -> bool:
    """Anneal over selections. If one beats the record, end on the best of them and say so."""
    np.random.seed(seed)
    counters, found = s.counters[0], False
    end, value = counters.work + work, _energy(s, unit)
    save(s, as_int64(CURRENT))
    while counters.work < end and len(s.vms) > 0:
        limit = value - s.params[0].leader_temperature * np.log(1.0 - np.random.random())
        returned = _perturb(s)
        if (
            _relieve(s, unit, returned, s.params[0].evictions_per_step)
            and _energy(s, unit) <= limit
        ):
            if np.random.random() < s.params[0].circuit_step_share:
                _swap_circuits_near(s, returned)
            descend(s)
            if _energy(s, unit) <= limit and is_coolest_known(s):
                value = _energy(s, unit)
                save(s, as_int64(CURRENT))
                if is_better(s, record):
                    record, found = (latency(s), counters.picked, counters.hotspots), True
                    save(s, as_int64(BEST))
                continue
        restore(s, as_int64(CURRENT))
    if found:
        restore(s, as_int64(BEST))
    return found


@kernel
def evict_until_fitting(s: State, unit: float, evictions: int, seed: int) -> bool:
    np.random.seed(seed)
    return _relieve(s, unit, as_int64(NOBODY), evictions)


@inner
def _noise(least: float) -> float:
    return least + np.random.random()


@inner
def _pressure(time: float, unit: float) -> float:
    return (time / unit) ** 4


@inner
def _energy(s: State, unit: float) -> float:
    counters = s.counters[0]
    energy = (
        s.params[0].migration_energy * counters.picked
        + s.params[0].hotspot_energy * counters.hotspots
    )
    for r in range(len(s.racks)):
        rack = s.racks[r]
        energy += _pressure(rack.sent * rack.send_time, unit)
        energy += _pressure(rack.received * rack.receive_time, unit)
    counters.work += len(s.racks)
    return energy


@inner
def _perturb(s: State) -> int:
    """Change the selection around one VM, mostly a slow one. Returns it if it must stay put."""
    counters = s.counters[0]
    v, slowest = random_below(len(s.vms)), -1.0
    for _ in range(
        0
        if counters.picked == 0
        else 1 + random_below(min(counters.picked, s.params[0].slowest_of))
    ):
        u = s.picked[random_below(counters.picked)]
        home, rack = s.racks[s.vms[u].home], s.racks[s.vms[u].rack]
        time = max(home.sent * home.send_time, rack.received * rack.receive_time)
        time = 0.0 if rack.old_partner == s.vms[u].home else time
        if time > slowest:
            v, slowest = u, time
    vm, kind, params = s.vms[v], np.random.random(), s.params[0]
    home = s.racks[vm.home]
    if kind < params.free_move_below and home.old_partner != NOBODY:
        move(s, v, home.old_partner)  # for free, and the partner makes room
        return v
    if kind < params.evict_anywhere_below:  # evict one more, which may spare the slow one
        rack = home if kind < params.evict_at_home_below else s.racks[random_below(len(s.racks))]
        if rack.end_resident > rack.first_resident:
            u = rack.first_resident + random_below(rack.end_resident - rack.first_resident)
            _evict(s, u)
    if kind > params.return_others_above:  # so that fewer or smaller ones can replace them
        for slot in range(counters.picked - 1, -1, -1):
            u = s.picked[slot]
            if s.vms[u].home == vm.home and random_below(params.return_one_in) == 0:
                move(s, u, vm.home)
    move(s, v, vm.home)
    return v


@inner
def _swap_circuits_near(s: State, v: int) -> None:
    """Circuits that are no hotter may let the follower make a faster move."""
    vm = s.vms[v]
    swap_circuit(s, vm.rack, _NO_HOTTER)
    for _ in range(min(s.params[0].circuit_peers, vm.end_peer - vm.first_peer)):
        peer = s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)]
        swap_circuit(s, s.vms[peer.vm].rack, _NO_HOTTER)
    swap_circuit(s, random_below(len(s.racks)), _NO_HOTTER)


@inner
def _relieve(s: State, unit: float, spared: int, evictions: int) -> bool:
    """Evict from overloaded racks, a chain at a time, and say whether all fit in the end."""
    racks, thrift = len(s.racks), np.random.random()
    r, checked = random_below(racks), 0
    while checked < racks:
        if not is_overloaded(s.racks[r]):
            r, checked = (r + 1 if r + 1 < racks else 0), checked + 1
            continue
        v = _choose_eviction(s, r, unit, spared, thrift)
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
def _choose_eviction(s: State, r: int, unit: float, spared: int, thrift: float) -> int:
    """The VM to evict: the most relief for the energy of going where the follower would put it."""
    rack, counters = s.racks[r], s.counters[0]
    for v in range(rack.first_resident, rack.end_resident):
        vm = s.vms[v]
        vm.score = 0.0
        if vm.rack == r and v != spared:
            effort = thrift * vm.size * rack.send_time / unit
            effort += s.params[0].flat_eviction_effort * (1.0 - thrift)
            vm.score = _relief(vm, rack) / (effort + 1e-9) * _noise(s.params[0].shortlist_noise)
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
        vm, relief = s.vms[v], _relief(s.vms[v], rack)
        lift(s, v)
        target, price = best_rack(s, v, as_int64(NOBODY)), s.params[0].migration_energy
        if target == NOBODY:
            price += s.params[0].no_room_energy * (1.0 + np.random.random()) ** 4
        elif arrival_time(vm, s.racks[target]) >= 0:
            home, other = s.racks[vm.home], s.racks[target]
            price += _pressure((home.sent + vm.size) * home.send_time, unit)
            price -= _pressure(home.sent * home.send_time, unit)
            price += _pressure(arrival_time(vm, other), unit)
            price -= _pressure(other.received * other.receive_time, unit)
        put(s, v, r)
        score = relief / price * _noise(s.params[0].eviction_noise)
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
    for slot in range(s.counters[0].picked):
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
        lack *= _noise(s.params[0].overload_noise)
        if r != origin and lack < least:
            target, least = r, lack
    s.counters[0].work += 6 * len(s.racks)
    move(s, v, target)
    return False
