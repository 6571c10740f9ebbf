"""A pod's schedule: the fewest moves, and then the shortest duration."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.held_resources import held_resources
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Migration, Schedule
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, reaches
from bilevel_vnt.scheduling.deadlock import (
    is_deadlock,
    rules_in_the_way,
    stopped_by_a_rule,
    waiting_for_each_other,
)
from bilevel_vnt.scheduling.exhaustive import ExhaustiveScheduler, TooLargeError
from bilevel_vnt.scheduling.greedy import diverted, greedy_schedule, room_that_frees
from bilevel_vnt.scheduling.moves import Moves, Steps, moves_of
from bilevel_vnt.scheduling.shortening import compacted, shortened


@dataclass(frozen=True)
class ScheduleParams:
    exact_moves: int = 12
    """Up to so many, every order is tried."""
    work: int = 4_000_000
    """For each exhaustive search. The pods of an instance share it,"""
    least_work: int = 100_000
    """but each gets this much."""
    attempts: int = 8
    """Of the greedy schedule, both without staging and with it."""
    work_per_move: int = 4_000
    """What one such attempt counts as."""


_PARAMS = ScheduleParams()


def schedule(
    pod: Instance,
    rack_of: Ints,
    further: Sequence[str] = (),
    allowed: Callable[[], Flags] | None = None,
    rules: StepRules | None = None,
    *,
    pods: int = 1,
    clock: Clock | None = None,
) -> Schedule:
    """Return the best order found for a placement's moves, or why there is none.

    `further` names held resources, and `allowed` gives the racks on which each VM may stop.
    """
    c, (names, demand, capacity) = pod.columns, held_resources(pod, further)
    rules, clock = rules or StepRules(), clock or Clock()
    moves = moves_of(pod, rack_of, (demand, capacity), allowed, rules)
    work = max(_PARAMS.work // pods, _PARAMS.least_work)
    steps, proven = _order(moves, work, clock)
    if steps is not None:
        return _ordered(moves, steps, proven, further, rules)

    stuck = greedy_schedule(moves, None, clock, staging=False).rack_of
    stopped, extra = stopped_by_a_rule(moves, stuck, work, clock), room_that_frees(moves, clock)
    waiting = waiting_for_each_other(moves, stuck) if stopped is None else stopped
    proven = proven or stopped is not None or is_deadlock(moves, waiting, work, clock)
    extra = np.where(extra > 0, extra + LOAD_TOLERANCE * capacity, 0.0)
    return Schedule(
        "blocked" if proven else "unknown",
        waiting=[c.vm_ids[vm] for party in waiting for vm in moves.parties[party]],
        causes=list(rules_in_the_way(moves, stuck, waiting, rules)),
        extra_capacity={
            c.rack_ids[rack]: {
                n: float(f"{x:.10g}") for n, x in zip(names, extra[rack], strict=True) if x
            }
            for rack in np.flatnonzero(extra.any(axis=1))
        },
        resources=[*further],
        rules=rules.kinds,
    )


def partial_schedules(
    pod: Instance,
    rack_of: Ints,
    further: Sequence[str],
    allowed: Callable[[], Flags] | None,
    rules: StepRules,
    clock: Clock,
) -> Iterator[tuple[Ints, Schedule]]:
    """Yield attempts at a placement's moves, as far as each got: the VMs' racks, and the steps.

    In every other one, the VMs that are left waiting then go wherever they can.
    """
    moves = moves_of(pod, rack_of, held_resources(pod, further)[1:], allowed, rules)
    for seed, staging in product(range(_PARAMS.attempts), (True, False)):
        rng = np.random.default_rng(seed) if seed else None
        stuck = greedy_schedule(moves, rng, clock, staging=staging)
        for attempt in (diverted(moves, stuck, clock), stuck):
            reached = pod.columns.home.copy()
            for vms, rack in zip(moves.parties, attempt.rack_of, strict=True):
                reached[vms] = rack
            steps = compacted(moves, attempt.steps) if staging else attempt.steps
            yield reached, _ordered(moves, steps, False, further, rules)


def _ordered(
    moves: Moves, steps: Steps, proven: bool, further: Sequence[str], rules: StepRules
) -> Schedule:
    racks, rack_of, named = moves.columns.rack_ids, moves.source.copy(), []
    for step in steps:
        arrivals, _ = moves.arrivals.in_turn(
            rack_of, step if moves.arrivals.rules else sorted(step)
        )
        named.append([Migration(vm, racks[a], racks[b]) for vm, a, b in arrivals])
        for party, _, rack in step:
            rack_of[party] = rack
    duration = moves.duration(steps)
    return Schedule("ordered", duration, named, proven, resources=[*further], rules=rules.kinds)


def _order(moves: Moves, work: int, clock: Clock) -> tuple[Steps | None, bool]:
    """The best steps found, and whether it is proven that they are the best or that none exist."""
    if (steps := moves.in_one_step()) is not None:
        return steps, True
    direct = [moves.direct(moves.source, range(len(moves)))]
    for staging in (False, True):
        steps = _greedily(moves, work, clock, staging=staging)
        if steps and not staging and reaches(moves.duration(direct), moves.duration(steps)):
            return steps, True  # as short as the latency
        if len(moves) <= _PARAMS.exact_moves:
            with suppress(TooLargeError):
                search = ExhaustiveScheduler(moves, work, clock, staging=staging)
                if (ways := search.shortest_ways()) is not None:
                    one_by_one = shortened(moves, search.one_by_one(ways), clock)
                    steps = min(steps or one_by_one, one_by_one, key=lambda s: _rank(moves, s))
                    return (steps, False) if moves.arrivals.rules else (search.fastest(ways), True)
                if staging:
                    return None, True
                continue
        if steps is not None:
            return steps, False
    return None, False


def _greedily(moves: Moves, work: int, clock: Clock, *, staging: bool) -> Steps | None:
    """The best of as many attempts as the work allows. One that gets stuck does not count."""
    found: list[Steps] = []
    for seed in range(_PARAMS.attempts):
        rng = np.random.default_rng(seed) if seed else None
        if (attempt := greedy_schedule(moves, rng, clock, staging=staging)).complete:
            found.append(shortened(moves, attempt.steps, clock))
        late = len(moves) > _PARAMS.exact_moves and clock.expired
        if late or len(found) * len(moves) * _PARAMS.work_per_move > work:
            break
    return min(found, key=lambda steps: _rank(moves, steps), default=None)


def _rank(moves: Moves, steps: Steps) -> tuple[int, float]:
    return moves.vm_count(steps), moves.duration(steps)
