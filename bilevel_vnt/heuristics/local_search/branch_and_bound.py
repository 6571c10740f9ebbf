"""Compiled branch and bound over selections and replies, for a pod with few racks.

Placing a VM never removes a hot-spot or shortens a time, so a partial reply bounds its completions.
"""

import numpy as np

from bilevel_vnt.data.columns import NOBODY, Ints
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE
from bilevel_vnt.heuristics.local_search.formulas import latency
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.leader_annealing import is_better
from bilevel_vnt.heuristics.local_search.moves import (
    NO_ROOM,
    fits,
    is_overloaded,
    lift,
    move,
    put,
    restore,
    save,
    select,
    set_partner,
)
from bilevel_vnt.heuristics.local_search.state import REPLY, State

BETTER, NOT_BETTER, UNDECIDED = range(3)
_ANY = -1.0  # as the time to beat: stop at the first cooler reply


@kernel
def enumerate_selections(
    s: State, pairings: Ints, record: tuple[float, int, int], chosen: Ints, need: Ints, work: int
) -> int:
    """Try selections of as many VMs as `chosen`, in order from it, until one beats the record.

    `chosen` ends at the first that is not settled. `need` is the fewest VMs that each rack must
    shed. The state is a plan only if BETTER.
    """
    end, size, depth = s.counters[0].work + work, len(chosen), 0
    for v in range(len(s.vms)):
        move(s, v, s.vms[v].home)
    while depth >= 0:
        after = chosen[depth - 1] + 1 if depth > 0 else 0
        first, stop = _candidates(s, after, size - depth, need)
        if s.counters[0].work >= end:
            return UNDECIDED
        if depth == size:
            outcome = _evaluate_selection(s, pairings, record, end) if first <= stop else NOT_BETTER
            if outcome != NOT_BETTER:
                return outcome
        elif max(first, chosen[depth]) < stop:
            chosen[depth] = max(first, chosen[depth])
            lift(s, chosen[depth])
            select(s, chosen[depth], s.vms[chosen[depth]].rack == NOBODY)
            depth += 1
            continue
        else:
            chosen[depth] = 0
        depth -= 1
        if depth >= 0:
            move(s, chosen[depth], s.vms[chosen[depth]].home)
            chosen[depth] += 1
    return NOT_BETTER


@inner
def _candidates(s: State, after: int, left: int, need: Ints) -> tuple[int, int]:
    """Return the VMs to pick next, so that `left` more can relieve all racks; (1, 0) if none."""
    first, stop, required = after, len(s.vms) - left + 1, 0
    for r in range(len(s.racks) - 1, -1, -1):
        rack = s.racks[r]
        if is_overloaded(rack):
            required += need[r] if rack.first_resident >= after else 1
            first, stop = max(after, rack.first_resident), min(stop, rack.end_resident)
    s.counters[0].work += 2 * len(s.racks)
    if required > left:
        return 1, 0
    return (first if required == left else after), stop


@inner
def _evaluate_selection(s: State, pairings: Ints, record: tuple[float, int, int], end: int) -> int:
    """Tell whether the follower's best reply to the lifted VMs beats the record."""
    counters = s.counters[0]
    cap = record[0] * (
        1 + (LATENCY_TOLERANCE if counters.picked <= record[1] else -LATENCY_TOLERANCE)
    )
    hotspots, _ = _branch(s, pairings, as_int64(NO_ROOM), np.inf, cap, end)
    # The best of the fast replies stands unless a slow one is cooler.
    stands = hotspots < NO_ROOM and _branch(s, pairings, hotspots, _ANY, np.inf, end)[0] == hotspots
    if counters.work >= end:
        return UNDECIDED
    if stands:
        restore(s, as_int64(REPLY))
        if is_better(s, record):
            return BETTER
    for slot in range(counters.picked):
        lift(s, s.picked[slot])
    return NOT_BETTER


@inner
def _branch(
    s: State, pairings: Ints, hotspots: int, time: float, cap: float, end: int
) -> tuple[int, float]:
    """Return the figures of the best reply within `cap`, and save one that beats those given."""
    counters, count = s.counters[0], s.counters[0].picked
    for slot in range(count):
        lift(s, s.picked[slot])
    _heaviest_first(s)
    for pairing in range(len(pairings)):
        for r in range(len(s.racks)):
            set_partner(s, r, pairings[pairing, r])
        counters.work += 2 * len(s.racks)
        depth = 0 if counters.hotspots <= hotspots and counters.broken == 0 else -1
        while depth >= 0 and counters.work < end:
            if depth == count:
                if counters.hotspots < hotspots or latency(s) < time:
                    if time == _ANY:
                        return counters.hotspots, time
                    hotspots, time = counters.hotspots, latency(s)
                    save(s, as_int64(REPLY))
                depth -= 1
                continue
            v = s.picked[depth]
            vm = s.vms[v]
            r = vm.rack + 1
            lift(s, v)
            while r < len(s.racks) and (r == vm.home or not fits(vm, s.racks[r])):
                r += 1
            if r == len(s.racks):
                depth -= 1
                continue
            put(s, v, r)
            home, rack = s.racks[vm.home], s.racks[r]
            vm.time = max(home.sent * home.send_time, rack.received * rack.receive_time)
            vm.time = max(vm.time, s.vms[s.picked[depth - 1]].time if depth > 0 else 0.0)
            promising = counters.hotspots < hotspots or (
                counters.hotspots == hotspots and vm.time < time
            )
            if promising and vm.time <= cap and counters.broken == 0:
                depth += 1
        if hotspots == NO_ROOM:
            break  # no placement at all, whatever the circuits
    return hotspots, time


@inner
def _heaviest_first(s: State) -> None:
    """Order the picked VMs by traffic, so that hot-spots show early."""
    for slot in range(1, s.counters[0].picked):
        while slot > 0:
            vm, before = s.vms[s.picked[slot]], s.vms[s.picked[slot - 1]]
            if vm.io_out + vm.io_in <= before.io_out + before.io_in:
                break
            s.picked[slot], s.picked[slot - 1] = s.picked[slot - 1], s.picked[slot]
            vm.slot, before.slot = slot - 1, slot
            slot -= 1
