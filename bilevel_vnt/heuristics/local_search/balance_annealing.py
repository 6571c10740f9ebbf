"""Annealing for the follower's objective within budgets, with no leader and follower."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.circuit_swaps import NO_HOTTER, swap_circuit
from bilevel_vnt.heuristics.local_search.cures import cure
from bilevel_vnt.heuristics.local_search.evictions import pressure, relieve
from bilevel_vnt.heuristics.local_search.formulas import latency, leader_value, reply_cost
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.leader_annealing import is_better
from bilevel_vnt.heuristics.local_search.leader_steps import slow_vm
from bilevel_vnt.heuristics.local_search.moves import (
    fits,
    move,
    random_below,
    restore,
    save,
    some_old_partner,
    time_with,
)
from bilevel_vnt.heuristics.local_search.state import BEST, CURRENT, VIOLATION, State

_OVER_BUDGET = 1e3  # in hot-spots
_RACKS_COMPARED = 12  # at most, for the fullest or the emptiest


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
    """Anneal. If a plan within the budgets beats the record, end on the best and return True."""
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
        relieved = relieve(s, unit, spared, s.params[0].evictions_per_step)
        if not (relieved and _energy(s, budgets, unit) <= limit):
            restore(s, as_int64(CURRENT))
            continue
        value = _energy(s, budgets, unit)
        save(s, as_int64(CURRENT))
        within = counters.picked <= budgets[1] and latency(s) <= budgets[0]
        if within and _is_record(s, record):
            record, found = (leader_value(s), counters.picked, reply_cost(s)), True
            save(s, as_int64(BEST))
    if found:
        restore(s, as_int64(BEST))
    return found


@inner
def _is_record(s: State, record: tuple[float, int, int]) -> bool:
    """Tell whether the state beats a leader's value, migrations and follower's cost: that first."""
    cost = reply_cost(s)
    if cost > record[2] or leader_value(s) == np.inf:
        return False
    return cost < record[2] or is_better(s, (record[0], record[1], 0))


@inner
def _trade(s: State, r: int) -> int:
    """Send one of the rack's VMs to a rack with room, or else swap it for one of that rack's."""
    v, other = _vm_on(s, r), random_below(len(s.racks))
    for _ in range(random_below(_RACKS_COMPARED)):
        rival = random_below(len(s.racks))
        other = rival if _room(s, rival) > _room(s, other) else other
    if v == NOBODY or other == r:
        return v
    u = _vm_on(s, other)
    if u != NOBODY and (not fits(s.vms[v], s.racks[other]) or random_below(2) == 0):
        move(s, u, r)
    move(s, v, other)
    return v


@inner
def _room(s: State, r: int) -> int:
    """Return how far the rack is below its threshold, in its fuller resource."""
    rack = s.racks[r]
    return min(rack.cpu - rack.cool_cpu, rack.memory - rack.cool_memory)


@inner
def _vm_on(s: State, r: int) -> int:
    """Return a VM on the rack that may move, at random; or NOBODY."""
    chosen, count = as_int64(NOBODY), 0
    for at in range(s.racks[r].first_resident, s.racks[r].end_resident + s.counters[0].picked):
        v = at if at < s.racks[r].end_resident else s.picked[at - s.racks[r].end_resident]
        if s.vms[v].rack == r and not s.vms[v].pinned:
            count += 1
            chosen = v if random_below(count) == 0 else chosen
    s.counters[0].work += s.counters[0].picked // 4
    return chosen


@inner
def _step(s: State, unit: float) -> int:
    """Make one random change, and return a VM that must stay where it was put, if any."""
    kind, r = random_below(6), random_below(len(s.racks))
    for _ in range(len(s.racks)):
        if s.racks[r].hot == 0:
            r = random_below(len(s.racks))
    if (
        len(s.formulas) > 0 and random_below(3) > 0
    ):  # a cure aims at the threshold, which they may not
        for _ in range(random_below(_RACKS_COMPARED)):
            rival = random_below(len(s.racks))
            r = rival if _room(s, rival) < _room(s, r) else r
        return _trade(s, r)
    if kind == 0:
        swap_circuit(s, r, NO_HOTTER)
    if kind <= 2:
        cure(s, r, unit)
        return as_int64(NOBODY)
    v = slow_vm(s)
    vm, left = s.vms[v], s.vms[v].rack
    if kind == 3:  # elsewhere, and that rack then sheds what made it hot
        other = some_old_partner(s, vm.home) if random_below(3) == 0 else NOBODY
        other = random_below(len(s.racks)) if other == NOBODY else other
    else:  # back home, where other VMs may serve as well
        other = vm.home
    hot = s.racks[other].hot
    move(s, v, other)
    if s.racks[other].hot > hot and random_below(4) > 0:
        cure(s, other, unit)
    if kind == 5:
        cure(s, left, unit)
    return v


@inner
def _energy(s: State, budgets: tuple[float, int], unit: float) -> float:
    counters, params, busy, late = s.counters[0], s.params[0], 0.0, 0.0
    for number in range(len(s.channels)):
        time = time_with(s.channels[number], as_int64(0))
        busy += pressure(time, unit)
        late += 1.0 + (time - budgets[0]) / unit if time > budgets[0] else 0.0
    counters.work += len(s.channels) - 1
    energy = reply_cost(s) / counters.cost_scale + params.balance_migration_energy * counters.picked
    energy += params.balance_latency_energy * busy**0.25
    return energy + _OVER_BUDGET * (
        late + max(counters.picked - budgets[1], 0) + counters.leader_violation / VIOLATION
    )
