"""The leader's simulated annealing over selections. The follower contests each step."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE
from bilevel_vnt.heuristics.local_search.evictions import pressure, relieve
from bilevel_vnt.heuristics.local_search.follower_annealing import (
    descend,
    find_better_reply,
    is_best_known,
)
from bilevel_vnt.heuristics.local_search.formulas import leader_value, reply_cost, settle
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.leader_steps import (
    exchange,
    follow_formulas,
    perturb,
    slow_vm,
    swap_circuits_near,
)
from bilevel_vnt.heuristics.local_search.moves import is_overloaded, move, restore, save, time_with
from bilevel_vnt.heuristics.local_search.state import BEST, CURRENT, VALUE, VIOLATION, State


@kernel
def anneal_selection(
    s: State, record: tuple[float, int, int], unit: float, work: int, seed: int
) -> bool:
    """Anneal over selections. If one beats the record, end on the best of them and say so."""
    np.random.seed(seed)
    counters, found = s.counters[0], False
    end, value = counters.work + work, _energy(s, unit)
    cost = reply_cost(s)
    save(s, as_int64(CURRENT))
    while counters.work < end and len(s.vms) > 0:
        limit = value - s.params[0].leader_temperature * np.log(1.0 - np.random.random())
        if len(s.formulas) > 0 and np.random.random() < s.params[0].formula_step_share:
            returned = follow_formulas(s, unit)
        elif np.random.random() < s.params[0].exchange_share:
            returned = exchange(s)
        else:
            returned = perturb(s, slow_vm(s))
        if relieve(s, unit, returned, s.params[0].evictions_per_step) and _energy(s, unit) <= limit:
            if np.random.random() < s.params[0].circuit_step_share and returned != NOBODY:
                swap_circuits_near(s, returned)
            descend(s)
            if _withstands_follower(s, unit, limit):
                value, cost = _energy(s, unit), reply_cost(s)
                save(s, as_int64(CURRENT))
                if is_better(s, record):
                    record, found = (leader_value(s), counters.picked, counters.hotspots), True
                    save(s, as_int64(BEST))
                continue
            if _refutes_current(s, cost):
                value, cost = _energy(s, unit), reply_cost(s)
                save(s, as_int64(CURRENT))
                continue
        restore(s, as_int64(CURRENT))
    if found:
        restore(s, as_int64(BEST))
    return found


@inner
def is_better(s: State, record: tuple[float, int, int]) -> bool:
    """Tell whether the state beats the record, as `LeaderRank.beats` does."""
    value, counters = leader_value(s), s.counters[0]
    if not abs(value - record[0]) <= LATENCY_TOLERANCE * min(abs(record[0]), abs(value)):
        return value < record[0]
    return counters.picked < record[1] or (
        counters.picked == record[1] and counters.hotspots < record[2]
    )


@inner
def _withstands_follower(s: State, unit: float, limit: float) -> bool:
    """Tell whether the energy stays within the limit while the follower improves its reply."""
    while is_best_known(s) and _energy(s, unit) <= limit:
        _list_fresh_vms(s)
        if not find_better_reply(s):
            return True
        descend(s)
    return False


@inner
def _refutes_current(s: State, cost: int) -> bool:
    """Carry this reply over to the current selection. True if it is cheaper than the known."""
    _list_fresh_vms(s)
    row, ends = s.checkpoints[CURRENT], s.partners.size
    for slot in range(s.counters[0].fresh):
        move(s, s.fresh[slot], s.vms[s.fresh[slot]].home)
    for at in range(1 + ends, 1 + ends + 2 * row[0], 2):
        if s.vms[row[at]].rack == s.vms[row[at]].home:
            move(s, row[at], row[at + 1])
    if reply_cost(s) >= cost or s.counters[0].broken > 0:
        return False
    for r in range(len(s.racks)):
        if is_overloaded(s.racks[r]):
            return False
    descend(s)
    is_best_known(s)
    return True


@inner
def _list_fresh_vms(s: State) -> None:
    counters, row = s.counters[0], s.checkpoints[CURRENT]
    for slot in range(counters.picked):
        s.vms[s.picked[slot]].goal = NOBODY
    for slot in range(row[0]):
        s.vms[row[1 + s.partners.size + 2 * slot]].goal = 0
    counters.fresh = 0
    for slot in range(counters.picked):
        if s.vms[s.picked[slot]].goal == NOBODY:
            s.fresh[counters.fresh] = s.picked[slot]
            counters.fresh += 1


@inner
def _energy(s: State, unit: float) -> float:
    counters = s.counters[0]
    energy = (
        s.params[0].migration_energy * counters.picked
        + s.params[0].hotspot_energy * counters.hotspots
    )
    busy = 0.0
    for number in range(len(s.channels)):
        busy += pressure(time_with(s.channels[number], as_int64(0)), unit)
    counters.work += len(s.channels) // 2
    if len(s.formulas) > 0:
        settle(s)
        gauge = s.sources[counters.latency]
        for number in range(gauge.first_floor, gauge.end_floor - 1):  # the last one is Eq. 16
            busy += pressure(max(s.formulas[number].excess * s.formulas[number].unit, 0.0), unit)
        energy += counters.value_energy * s.formulas[VALUE].excess * s.formulas[VALUE].unit
        violation = counters.follower_violation + counters.leader_violation
        energy += counters.violation_energy * violation / VIOLATION
    return energy + counters.latency_energy * busy
