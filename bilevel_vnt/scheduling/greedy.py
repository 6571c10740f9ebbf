"""A schedule for any number of moves: in each step, all that can go."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, combinations, islice
from operator import sub

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.scheduling.arrivals import Move
from bilevel_vnt.scheduling.moves import Moves, Steps

_MOST_STOPS = 2  # of a party
_STEPS_BETWEEN_LOOKS = 32  # at the clock
_CANDIDATES = 24  # parties that are compared for one stop
_JOINT_MOVES = 200  # that are tried for parties which cannot arrive alone


@dataclass(frozen=True, eq=False)
class Attempt:
    steps: Steps
    rack_of: Ints  # where it left each party
    complete: bool


def greedy_schedule(
    moves: Moves, rng: np.random.Generator | None, clock: Clock, *, staging: bool
) -> Attempt:
    """Fill step after step. Scarce room goes to the VMs that others wait for, or by lot."""
    rack_of, steps = moves.source.copy(), list[list[Move]]()
    stops_left = np.full(len(rack_of), _MOST_STOPS)
    may_stop = moves.may_stop() if staging else None
    while (rack_of != moves.target).any():
        room = moves.room_at(rack_of)
        step = _all_that_can_go(moves, rack_of, room, rng)
        if not step and may_stop is not None:
            step = _way_out(moves, rack_of, may_stop, stops_left > 0, rng)
            stops_left[[party for party, _, _ in step]] -= 1
        if not step or ((len(steps) + 1) % _STEPS_BETWEEN_LOOKS == 0 and clock.expired):
            return Attempt(steps, rack_of, complete=False)
        steps.append(step)
        for party, _, rack in step:
            rack_of[party] = rack
    return Attempt(steps, rack_of, complete=True)


def diverted(moves: Moves, attempt: Attempt, clock: Clock) -> Attempt:
    """Go on from a stuck attempt: send each waiting party to the emptiest rack that takes it.

    One stays where it is unless that rack would then be less full than its own is now.
    """
    rack_of, steps, may_stop = attempt.rack_of.copy(), list(attempt.steps), moves.may_stop()
    room, capacity = moves.room_at(rack_of), np.maximum(moves.columns.capacity[:, :2], 1e-300)
    waiting = np.flatnonzero(rack_of != moves.target)
    free = (room[:, :2] / capacity).min(axis=1)
    for party in waiting[np.argsort(free[rack_of[waiting]], kind="stable")].tolist():
        at, left = int(rack_of[party]), room - moves.demand[party]
        after = (left[:, :2] / capacity).min(axis=1)
        better = may_stop[party] & (left >= 0).all(axis=1) & (after > free[at])
        better[moves.source[party]] = False  # a VM that does not migrate may not move
        racks = np.flatnonzero(better)[np.argsort(-after[better], kind="stable")].tolist()
        rack = next((r for r in racks if moves.keep_the_rules(rack_of, [(party, at, r)])), None)
        if rack is not None:
            steps.append([(party, at, rack)])
            rack_of[party] = rack
            room = moves.room_at(rack_of)
            free = (room[:, :2] / capacity).min(axis=1)
        if clock.expired:
            break
    return Attempt(steps, rack_of, complete=False)


def _all_that_can_go(
    moves: Moves, rack_of: Ints, room: Floats, rng: np.random.Generator | None
) -> list[Move]:
    pending = np.flatnonzero(rack_of != moves.target)
    awaited = (_incoming(moves, pending) > room).sum(axis=1) > 0
    ready = pending[(moves.demand[pending] <= room[moves.target[pending]]).all(axis=1)]
    urgency = awaited[rack_of[ready]] + (0.0 if rng is None else 2 * rng.random(len(ready)))
    # A step takes as long as its slowest move, so under a limit those of a size go together.
    size = moves.size[ready] * moves.is_limited
    able = moves.direct(rack_of, ready[np.lexsort((-size, -urgency))].tolist())
    step, circles = _Step(moves, rack_of, room), moves.arrivals.by_circle(able)
    # Moves that can hinder each other are surest to arrive if all of them leave first.
    for joining in (*circles, *([move] for move in able)):
        step.offer(joining)
    for circle in () if step.taken else circles:
        subsets = chain.from_iterable(combinations(circle, n) for n in range(2, len(circle)))
        for subset in islice(subsets, _JOINT_MOVES):
            step.offer(list(subset))
    return list(step.taken.values())


class _Step:
    def __init__(self, moves: Moves, rack_of: Ints, room: Floats) -> None:
        self.moves, self.rack_of, self.room = moves, rack_of, room
        self.taken: dict[int, Move] = {}  # by party
        self.used, self.left = Counter[int](), dict[int, list[float]]()

    def offer(self, joining: list[Move]) -> None:
        """Take all of these moves if the step can, or else none."""
        moves, left = self.moves, dict[int, list[float]]()
        for party, _, target in joining:
            free = left.get(target) or self.left.get(target) or self.room[target].tolist()
            left[target] = list(map(sub, free, moves.demand[party].tolist()))
            if party in self.taken or min(left[target]) < 0:
                return
        if moves.exceeded(joining, self.used) or moves.meet_a_rival(self.rack_of, joining):
            return
        if moves.arrivals.admit(self.rack_of, joining, self.taken.values()):
            self.taken |= {move[0]: move for move in joining}
            self.left |= left
            self.used.update(moves.slots(*joining) if moves.is_limited else ())


def _incoming(moves: Moves, pending: Ints) -> Floats:
    target, racks = moves.target[pending], len(moves.room)
    return np.column_stack([sum_by(target, own, racks) for own in moves.demand[pending].T])


def _way_out(
    moves: Moves, rack_of: Ints, may_stop: Flags, may_step: Flags, rng: np.random.Generator | None
) -> list[Move]:
    """Let a party step aside: best one that frees another at once, to a rack that nobody needs."""
    pending, room, c = (
        np.flatnonzero(rack_of != moves.target),
        moves.room_at(rack_of),
        moves.columns,
    )
    spare, racks = room - _incoming(moves, pending), np.arange(len(room))
    smallest = np.full(room.shape, np.inf)  # of the demands that wait for each rack
    np.minimum.at(smallest, moves.target[pending], moves.demand[pending])
    in_the_way = pending[np.isfinite(smallest[rack_of[pending], 0]) & may_step[pending]]
    in_the_way = in_the_way[(moves.demand[in_the_way] <= room.max(axis=0)).all(axis=1)]
    here = rack_of[in_the_way]
    may_free = (smallest[here] <= room[here] + moves.demand[in_the_way]).all(axis=1)
    size = rng.random(len(in_the_way)) if rng else moves.size[in_the_way]
    options = []
    for party in in_the_way[np.lexsort((size, ~may_free))].tolist():
        at, goal, demand = int(rack_of[party]), moves.target[party], moves.demand[party]
        possible = may_stop[party] & (demand <= room).all(axis=1) & (racks != at)
        if not possible.any():
            continue
        waiting = moves.demand[pending[moves.target[pending] == at]]
        frees = (waiting <= room[at] + demand).all(axis=1).any()
        there, onward = c.channels.pace(at, racks), c.channels.pace(racks, goal)
        time = rng.random(len(racks)) if rng else moves.size[party] * (there + onward)
        needed = ~(demand <= spare).all(axis=1)
        stops = np.lexsort((time, needed, ~possible))[: possible.sum()].tolist()
        rack = next((r for r in stops if moves.keep_the_rules(rack_of, [(party, at, r)])), None)
        if rack is not None:
            options.append((not frees, needed[rack], time[rack], party, at, rack))
        if len(options) == _CANDIDATES:
            break
    return [min(options)[3:]] if options else []


def room_that_frees(moves: Moves, clock: Clock) -> Floats:
    """Return racks × resources: extra capacity with which all can go. It may not be the least.

    It is all zero where a rule is in the way, which no room helps, or if time runs out.
    """
    extra, unit = np.zeros_like(moves.room), np.maximum(moves.demand.max(axis=0), 1e-300)
    rack_of, turns = moves.source.copy(), 0
    while len(pending := np.flatnonzero(rack_of != moves.target)):
        room, turns = moves.room_at(rack_of) + extra * (1 + 1e-9), turns + 1
        for party, _, rack in (step := _all_that_can_go(moves, rack_of, room, None)):
            rack_of[party] = rack
        if step:
            continue
        direct = moves.direct(rack_of, pending)
        free = [move[0] for move in direct if moves.keep_the_rules(rack_of, [move])]
        if not free or (turns > _STEPS_BETWEEN_LOOKS and clock.expired):
            return 0 * extra
        lack = np.maximum(moves.demand[free] - room[moves.target[free]], 0.0)
        least = (lack / unit).sum(axis=1).argmin()
        extra[moves.target[free[least]]] += lack[least] + 1e-12 * unit * (lack[least] > 0)
    return extra
