"""Any linear change inside the compiled loops: the objectives, and the rules beyond the placement.

A *formula* is a weighted sum of *sources*: places, circuits, loads, hot-spots, the latency, and the
added variables that are gauges (see the glossary). A move only queues the sources that it touches,
and `settle` brings the formulas up to date. They are whole numbers, so a move is undone exactly.
"""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.jit import inner, kernel
from bilevel_vnt.heuristics.local_search.state import (
    COST,
    CPU,
    FOLLOWERS_RULE,
    GAUGE,
    HOT_IT,
    HOT_UP,
    IO_OUT,
    MEMORY,
    OBJECTIVE,
    SLOWEST,
    VALUE,
    VIOLATION,
    State,
)

_BROKEN_RULE = 16  # hot-spots for each unit of violation: no saving is worth that
_MOST_TERMS_BROKEN = 1e6
_LONGEST_CHAIN = 4  # of gauges


@inner
def latency(s: State) -> float:
    """Return Eq. 16, without the floors that the user has added."""
    slowest = 0.0
    for number in range(len(s.channels)):
        slowest = max(slowest, s.channels[number].data * s.channels[number].time)
    return slowest


@inner
def reply_cost(s: State) -> int:
    """Return the follower's objective times `cost_scale`, plus a penalty for broken rules."""
    counters = s.counters[0]
    if len(s.formulas) == 0:
        return counters.hotspots
    settle(s)
    cost = int(np.rint(s.formulas[COST].excess * s.formulas[COST].unit))
    return cost + _BROKEN_RULE * counters.cost_scale * counters.follower_violation


@inner
def leader_value(s: State) -> float:
    """Return the leader's objective, or infinity if a rule of either level is broken."""
    if len(s.formulas) == 0:
        return latency(s)
    settle(s)
    counters = s.counters[0]
    if counters.follower_violation + counters.leader_violation > 0:
        return np.inf
    rest = s.formulas[VALUE].excess * s.formulas[VALUE].unit + counters.value_constant
    return counters.latency_weight * s.sources[counters.latency].value + rest


@kernel
def measure(s: State) -> tuple[int, float, float]:
    """Return the follower's cost, the leader's value, and the latency with the user's floors."""
    return reply_cost(s), leader_value(s), s.sources[s.counters[0].latency].value


@inner
def touch(s: State, number: int, value: float) -> None:
    """Queue a source for `settle`, with its new value. For a gauge, the value is ignored."""
    if number != NOBODY:
        source, counters = s.sources[number], s.counters[0]
        source.wanted = value
        if not source.queued:
            source.queued, source.next_queued, counters.queue = 1, counters.queue, number


@inner
def settle(s: State) -> None:
    """Bring every source and formula up to date with the moves since the last call."""
    counters = s.counters[0]
    for number in range(counters.figures):
        value = _figure_value(s, s.sources[number])
        if value != s.sources[number].value:
            touch(s, number, value)
    counters.work += (counters.figures + counters.circuits) // 2
    while counters.queue != NOBODY:
        source = s.sources[counters.queue]
        source.queued, counters.queue = 0, source.next_queued
        value = _gauge_value(s, source) if source.kind == GAUGE else source.wanted
        if value != source.value:
            for at in range(source.first_use, source.end_use):
                term = s.formula_terms[at]
                change = int(term.weight * value) - int(term.weight * source.value)
                _shift(s, s.formulas[term.formula], change)
            source.value = value
            counters.work += 2 + 2 * (source.end_use - source.first_use)


@inner
def _figure_value(s: State, figure: Any) -> float:
    rack = s.racks[figure.first]
    if figure.kind == SLOWEST:
        s.counters[0].work += len(s.racks) // 2
        return latency(s)
    if figure.kind == HOT_IT:
        return 1.0 * ((rack.cpu < rack.cool_cpu) | (rack.memory < rack.cool_memory))
    if figure.kind > HOT_IT:
        return 1.0 * ((rack.uplink if figure.kind == HOT_UP else rack.downlink) < 0)
    if figure.kind <= MEMORY:
        room = rack.cpu if figure.kind == CPU else rack.memory
    else:
        room = rack.io_out if figure.kind == IO_OUT else rack.io_in
    return figure.scale * (figure.second - room)


@inner
def _shift(s: State, formula: Any, change: int) -> None:
    before = formula.excess
    formula.excess += change
    if formula.role >= 0:
        gauge = s.sources[formula.role]
        crossed = int(formula.excess > 0) - int(before > 0)
        gauge.raised += crossed
        if crossed != 0 or not gauge.binary:
            touch(s, formula.role, 0.0)
    elif formula.role != OBJECTIVE:
        added = _violation(formula, formula.excess) - _violation(formula, before)
        if formula.role == FOLLOWERS_RULE:
            s.counters[0].follower_violation += added
        else:
            s.counters[0].leader_violation += added


@inner
def _violation(rule: Any, excess: int) -> int:
    return int(VIOLATION * (1.0 + min(excess * rule.unit, _MOST_TERMS_BROKEN))) if excess > 0 else 0


@inner
def _gauge_value(s: State, gauge: Any) -> float:
    if gauge.binary:
        return gauge.base + gauge.scale * (gauge.raised > 0)
    highest = gauge.least
    for number in range(gauge.first_floor, gauge.end_floor):
        highest = max(highest, s.formulas[number].excess * s.formulas[number].unit)
    s.counters[0].work += (gauge.end_floor - gauge.first_floor) // 2
    return gauge.base + gauge.scale * (np.ceil(highest) if gauge.whole else highest)


@inner
def broken_formula(s: State, role: int) -> int:
    """Return one of a level's broken rules at random, or NOBODY."""
    settle(s)
    counters = s.counters[0]
    if (counters.follower_violation if role == FOLLOWERS_RULE else counters.leader_violation) == 0:
        return NOBODY
    start = int(np.random.random() * counters.rules)
    for step in range(counters.rules):
        number = 1 + VALUE + (start + step) % counters.rules
        rule = s.formulas[number]
        if rule.excess > 0 and rule.role == role:
            counters.work += step // 2
            return number
    return NOBODY


@inner
def culprit(s: State, number: int) -> int:
    """Return a source, at random, whose change would lower a formula; or NOBODY.

    In place of a gauge, it returns a source of that gauge's highest floor.
    """
    for _ in range(_LONGEST_CHAIN):
        formula, chosen, total = s.formulas[number], NOBODY, 0.0
        for at in range(formula.first_term, formula.end_term):
            term = s.formula_terms[at]
            source = s.sources[term.source]
            level = source.value - source.base if source.kind == GAUGE else source.value
            gain = term.weight * level
            gain -= term.weight if term.weight < 0 and SLOWEST < source.kind < GAUGE else 0.0
            if gain > 0:
                total += gain
                chosen = term.source if np.random.random() * total < gain else chosen
        s.counters[0].work += formula.end_term - formula.first_term
        if chosen == NOBODY or s.sources[chosen].kind != GAUGE:
            return chosen
        number = highest_floor(s, s.sources[chosen])
    return NOBODY


@inner
def highest_floor(s: State, gauge: Any) -> int:
    best, highest = gauge.first_floor, -np.inf
    for number in range(gauge.first_floor, gauge.end_floor):
        level = s.formulas[number].excess * s.formulas[number].unit
        if level > highest:
            best, highest = number, level
    s.counters[0].work += (gauge.end_floor - gauge.first_floor) // 2
    return best
