"""Annealing for the fewest hot-spots within budgets, with no leader and follower."""

import numpy as np

from bilevel_vnt.data.columns import NOBODY
from bilevel_vnt.heuristics.local_search.evictions import evict, pressure, relieve
from bilevel_vnt.heuristics.local_search.follower_annealing import swap_circuit
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.leader_annealing import is_better
from bilevel_vnt.heuristics.local_search.leader_steps import slow_vm
from bilevel_vnt.heuristics.local_search.moves import latency, move, random_below, restore, save
from bilevel_vnt.heuristics.local_search.state import BEST, CURRENT, State

_NO_HOTTER = 0.5  # as an allowance in hot-spots, which are whole
_OVER_BUDGET = 1e3  # in hot-spots


@kernel
def anneal_balance(
    s: State,
    record: tuple[float, int, int],
    budgets: tuple[float, int],
    unit: float,
    temperature: float,
    work: int,
    seed: int,
) -> bool:
    """If a plan within the budgets beats the record, end on the best of them and say so."""
    np.random.seed(seed)
    counters, found = s.counters[0], False
    end, value = counters.work + work, _energy(s, budgets, unit)
    save(s, as_int64(CURRENT))
    while counters.work < end:
        limit = value - temperature * np.log(1.0 - np.random.random())
        spared = _step(s, unit)
        for _ in range(min(counters.picked - budgets[1], s.params[0].evictions_per_cure)):
            v = s.picked[random_below(counters.picked)]
            move(s, v, s.vms[v].home)
        fits = relieve(s, unit, spared, s.params[0].evictions_per_step)
        if not (fits and _energy(s, budgets, unit) <= limit):
            restore(s, as_int64(CURRENT))
            continue
        value = _energy(s, budgets, unit)
        save(s, as_int64(CURRENT))
        within = counters.picked <= budgets[1] and latency(s) <= budgets[0]
        if within and (
            counters.hotspots < record[2]
            or (counters.hotspots == record[2] and is_better(s, record))
        ):
            record, found = (latency(s), counters.picked, counters.hotspots), True
            save(s, as_int64(BEST))
    if found:
        restore(s, as_int64(BEST))
    return found


@inner
def _step(s: State, unit: float) -> int:
    """Returns a VM that must stay where the step has put it, if any."""
    kind, r = random_below(6), random_below(len(s.racks))
    for _ in range(len(s.racks)):
        if s.racks[r].hot == 0:
            r = random_below(len(s.racks))
    if kind == 0:
        swap_circuit(s, r, _NO_HOTTER)
    if kind <= 2:
        _cure(s, r, unit)
        return as_int64(NOBODY)
    v = slow_vm(s)
    vm, left = s.vms[v], s.vms[v].rack
    if kind == 3:  # elsewhere, and that rack then sheds what made it hot
        other = s.racks[vm.home].old_partner if random_below(3) == 0 else NOBODY
        other = random_below(len(s.racks)) if other == NOBODY else other
    else:  # back home, where other VMs may serve as well
        other = vm.home
    hot = s.racks[other].hot
    move(s, v, other)
    if s.racks[other].hot > hot and random_below(4) > 0:
        _cure(s, other, unit)
    if kind == 5:
        _cure(s, left, unit)
    return v


@inner
def _cure(s: State, r: int, unit: float) -> None:
    """Evict until the rack has a hot-spot fewer. A rack that heats up passes something on."""
    rack, hot, params = s.racks[r], s.racks[r].hot, s.params[0]
    for _ in range(1 + random_below(params.evictions_per_cure)):
        v = _best_to_leave(s, r, unit) if rack.hot >= hot > 0 else NOBODY
        if v == NOBODY:
            return
        before = s.counters[0].hotspots
        evict(s, v)
        if s.counters[0].hotspots > before:
            swap_circuit(s, s.vms[v].rack, _NO_HOTTER)
        if s.counters[0].hotspots > before:
            u = _best_to_leave(s, s.vms[v].rack, unit)
            if u != NOBODY and u != v:
                evict(s, u)


@inner
def _best_to_leave(s: State, r: int, unit: float) -> int:
    """The VM on the rack that covers most of its excess for its size, with some noise."""
    rack, counters = s.racks[r], s.counters[0]
    residents, thrift = rack.end_resident - rack.first_resident, np.random.random()
    best, highest = NOBODY, 0.0
    for at in range(residents + counters.picked):
        v = rack.first_resident + at if at < residents else s.picked[at - residents]
        vm = s.vms[v]
        if vm.rack == r and not vm.pinned:
            relief = _covered(vm.cpu, rack.cool_cpu - rack.cpu)
            relief += _covered(vm.memory, rack.cool_memory - rack.memory)
            relief += _covered(vm.io_out, -rack.uplink) + _covered(vm.io_in, -rack.downlink)
            effort = s.params[0].flat_eviction_effort + thrift * vm.size * rack.send_time / unit
            score = relief / effort * (s.params[0].shortlist_noise + np.random.random())
            if score > highest:
                best, highest = v, score
    counters.work += 4 * residents + counters.picked
    return best


@inner
def _covered(amount: int, excess: int) -> float:
    return min(1.0, amount / excess) if excess > 0 else 0.0


@inner
def _energy(s: State, budgets: tuple[float, int], unit: float) -> float:
    counters, params, busy, late = s.counters[0], s.params[0], 0.0, 0.0
    for r in range(len(s.racks)):
        rack = s.racks[r]
        for time in (rack.sent * rack.send_time, rack.received * rack.receive_time):
            busy += pressure(time, unit)
            late += 1.0 + (time - budgets[0]) / unit if time > budgets[0] else 0.0
    counters.work += 2 * len(s.racks)
    energy = counters.hotspots + params.balance_migration_energy * counters.picked
    energy += params.balance_latency_energy * busy**0.25
    return energy + _OVER_BUDGET * (late + max(counters.picked - budgets[1], 0))
