"""The leader's simulated annealing over selections. The follower contests each step."""

import numpy as np

from bilevel_vnt.data.columns import NOBODY
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE
from bilevel_vnt.heuristics.local_search.evictions import pressure, relieve
from bilevel_vnt.heuristics.local_search.follower_annealing import (
    descend,
    find_cooler_reply,
    is_coolest_known,
)
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.leader_steps import exchange, perturb, swap_circuits_near
from bilevel_vnt.heuristics.local_search.moves import is_overloaded, latency, move, restore, save
from bilevel_vnt.heuristics.local_search.state import BEST, CURRENT, State


@kernel
def anneal_selection(
    s: State, record: tuple[float, int, int], unit: float, work: int, seed: int
) -> bool:
    """Anneal over selections. If one beats the record, end on the best of them and say so."""
    np.random.seed(seed)
    counters, found = s.counters[0], False
    end, value = counters.work + work, _energy(s, unit)
    hotspots = counters.hotspots
    save(s, as_int64(CURRENT))
    while counters.work < end and len(s.vms) > 0:
        limit = value - s.params[0].leader_temperature * np.log(1.0 - np.random.random())
        exchanging = np.random.random() < s.params[0].exchange_share
        returned = exchange(s) if exchanging else perturb(s)
        if relieve(s, unit, returned, s.params[0].evictions_per_step) and _energy(s, unit) <= limit:
            if np.random.random() < s.params[0].circuit_step_share:
                swap_circuits_near(s, returned)
            descend(s)
            if _withstands_follower(s, unit, limit):
                value, hotspots = _energy(s, unit), counters.hotspots
                save(s, as_int64(CURRENT))
                if is_better(s, record):
                    record, found = (latency(s), counters.picked, counters.hotspots), True
                    save(s, as_int64(BEST))
                continue
            if _refutes_current(s, hotspots):
                value, hotspots = _energy(s, unit), counters.hotspots
                save(s, as_int64(CURRENT))
                continue
        restore(s, as_int64(CURRENT))
    if found:
        restore(s, as_int64(BEST))
    return found


@inner
def is_better(s: State, record: tuple[float, int, int]) -> bool:
    """`LeaderRank.beats`, compiled."""
    time, counters = latency(s), s.counters[0]
    if time < record[0] * (1 - LATENCY_TOLERANCE) or time > record[0] * (1 + LATENCY_TOLERANCE):
        return time < record[0]
    return counters.picked < record[1] or (
        counters.picked == record[1] and counters.hotspots < record[2]
    )


@inner
def _withstands_follower(s: State, unit: float, limit: float) -> bool:
    """Whether the energy stays within the limit while the follower improves its reply."""
    while is_coolest_known(s) and _energy(s, unit) <= limit:
        _list_fresh_vms(s)
        if not find_cooler_reply(s):
            return True
        descend(s)
    return False


@inner
def _refutes_current(s: State, hotspots: int) -> bool:
    """Carry this reply over to the current selection. True if it is cooler than the one known."""
    _list_fresh_vms(s)
    row, racks = s.checkpoints[CURRENT], len(s.racks)
    for slot in range(s.counters[0].fresh):
        move(s, s.fresh[slot], s.vms[s.fresh[slot]].home)
    for at in range(1 + racks, 1 + racks + 2 * row[0], 2):
        if s.vms[row[at]].rack == s.vms[row[at]].home:
            move(s, row[at], row[at + 1])
    if s.counters[0].hotspots >= hotspots or s.counters[0].broken > 0:
        return False
    for r in range(racks):
        if is_overloaded(s.racks[r]):
            return False
    descend(s)
    is_coolest_known(s)
    return True


@inner
def _list_fresh_vms(s: State) -> None:
    counters, row = s.counters[0], s.checkpoints[CURRENT]
    for slot in range(counters.picked):
        s.vms[s.picked[slot]].goal = NOBODY
    for slot in range(row[0]):
        s.vms[row[1 + len(s.racks) + 2 * slot]].goal = 0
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
    for r in range(len(s.racks)):
        rack = s.racks[r]
        energy += pressure(rack.sent * rack.send_time, unit)
        energy += pressure(rack.received * rack.receive_time, unit)
    counters.work += len(s.racks)
    return energy
