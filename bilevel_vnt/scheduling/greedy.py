"""A schedule for any number of moves: in each step, all that can go."""

from collections import Counter
from dataclasses import dataclass
from operator import le, sub

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.columns import Flags, Floats, Ints, sum_by
from bilevel_vnt.scheduling.moves import Move, Moves, Steps

_STOPS_PER_VM = 2
_STEPS_BETWEEN_LOOKS = 32  # at the clock
_CANDIDATES = 24  # VMs that are compared for one stop


@dataclass(frozen=True, eq=False)
class Attempt:
    steps: Steps
    rack_of: Ints  # where it left each VM
    complete: bool


def greedy_schedule(
    moves: Moves, rng: np.random.Generator | None, clock: Clock, *, staging: bool
) -> Attempt:
    """Fill step after step. Scarce room goes to the VMs that others wait for, or by lot."""
    rack_of, steps = moves.source.copy(), list[list[Move]]()
    stops_left = np.full(len(rack_of), _STOPS_PER_VM)
    may_stop = moves.may_stop() if staging else None
    while (rack_of != moves.target).any():
        room = moves.room_at(rack_of)
        step = _all_that_can_go(moves, rack_of, room, rng)
        if not step and may_stop is not None:
            step = _way_out(moves, rack_of, may_stop, stops_left > 0, rng)
            stops_left[[vm for vm, _, _ in step]] -= 1
        if not step or ((len(steps) + 1) % _STEPS_BETWEEN_LOOKS == 0 and clock.expired):
            return Attempt(steps, rack_of, complete=False)
        steps.append(step)
        for vm, _, rack in step:
            rack_of[vm] = rack
    return Attempt(steps, rack_of, complete=True)


def _all_that_can_go(
    moves: Moves, rack_of: Ints, room: Floats, rng: np.random.Generator | None
) -> list[Move]:
    pending = np.flatnonzero(rack_of != moves.target)
    awaited = (_arrivals(moves, pending) > room).sum(axis=1) > 0
    ready = pending[(moves.demand[pending] <= room[moves.target[pending]]).all(axis=1)]
    urgency = awaited[rack_of[ready]] + (0.0 if rng is None else 2 * rng.random(len(ready)))
    # A step takes as long as its slowest move, so under a limit those of a size go together.
    size = moves.columns.size[moves.vms[ready]] * moves.is_limited
    ready = ready[np.lexsort((-size, -urgency))]
    step, used, left = list[Move](), Counter[int](), dict[int, list[float]]()
    parts = ready, rack_of[ready], moves.target[ready], moves.demand[ready]
    for vm, source, target, demand in zip(*(part.tolist() for part in parts), strict=True):
        move = vm, source, target
        if moves.is_limited and not moves.may_join(move, used):
            continue
        free = left.get(target) or room[target].tolist()
        if all(map(le, demand, free)) and all(rack_of[r] != target for r in moves.rivals[vm]):
            left[target] = list(map(sub, free, demand))
            used.update(moves.slots(move) if moves.is_limited else ())
            step.append(move)
    return step


def _arrivals(moves: Moves, pending: Ints) -> Floats:
    target, racks = moves.target[pending], len(moves.room)
    return np.column_stack([sum_by(target, own, racks) for own in moves.demand[pending].T])


def _way_out(
    moves: Moves, rack_of: Ints, may_stop: Flags, may_step: Flags, rng: np.random.Generator | None
) -> list[Move]:
    """Let one VM step aside: best one that frees another at once, to a rack that nobody needs."""
    pending, room, c = (
        np.flatnonzero(rack_of != moves.target),
        moves.room_at(rack_of),
        moves.columns,
    )
    spare, racks = room - _arrivals(moves, pending), np.arange(len(room))
    smallest = np.full(room.shape, np.inf)  # of the demands that wait for each rack
    np.minimum.at(smallest, moves.target[pending], moves.demand[pending])
    in_the_way = pending[np.isfinite(smallest[rack_of[pending], 0]) & may_step[pending]]
    in_the_way = in_the_way[(moves.demand[in_the_way] <= room.max(axis=0)).all(axis=1)]
    here = rack_of[in_the_way]
    may_free = (smallest[here] <= room[here] + moves.demand[in_the_way]).all(axis=1)
    size = rng.random(len(in_the_way)) if rng else c.size[moves.vms[in_the_way]]
    options = []
    for vm in in_the_way[np.lexsort((size, ~may_free))].tolist():
        at, goal, demand = int(rack_of[vm]), moves.target[vm], moves.demand[vm]
        possible = may_stop[vm] & (demand <= room).all(axis=1) & (racks != at)
        possible[rack_of[moves.rivals[vm]]] = False
        if not possible.any():
            continue
        waiting = moves.demand[pending[moves.target[pending] == at]]
        frees = (waiting <= room[at] + demand).all(axis=1).any()
        there = (c.partner[at] != racks) / np.minimum(c.migration_out[at], c.migration_in)
        onward = (c.partner != goal) / np.minimum(c.migration_out, c.migration_in[goal])
        time = rng.random(len(racks)) if rng else c.size[moves.vms[vm]] * (there + onward)
        needed = ~(demand <= spare).all(axis=1)
        rack = int(np.lexsort((time, needed, ~possible))[0])
        options.append((not frees, needed[rack], time[rack], vm, at, rack))
        if len(options) == _CANDIDATES:
            break
    return [min(options)[3:]] if options else []


def room_that_frees(moves: Moves, clock: Clock) -> Floats:
    """Return racks × resources: extra capacity with which all can go. It may not be the least.

    It is all zero where rivals wait for each other, which no room helps, or if time runs out.
    """
    extra, unit = np.zeros_like(moves.room), np.maximum(moves.demand.max(axis=0), 1e-300)
    rack_of, turns = moves.source.copy(), 0
    while len(pending := np.flatnonzero(rack_of != moves.target)):
        room, turns = moves.room_at(rack_of) + extra * (1 + 1e-9), turns + 1
        for vm, _, rack in (step := _all_that_can_go(moves, rack_of, room, None)):
            rack_of[vm] = rack
        if step:
            continue
        free = [
            vm
            for vm in pending.tolist()
            if not moves.rivals[vm] or moves.target[vm] not in rack_of[moves.rivals[vm]]
        ]
        if not free or (turns > _STEPS_BETWEEN_LOOKS and clock.expired):
            return 0 * extra
        lack = np.maximum(moves.demand[free] - room[moves.target[free]], 0.0)
        least = (lack / unit).sum(axis=1).argmin()
        extra[moves.target[free[least]]] += lack[least] + 1e-12 * unit * (lack[least] > 0)
    return extra
