"""A schedule for any number of moves: in each step, all that can go."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt.data.columns import Flags, Floats, Ints
from bilevel_vnt.scheduling.moves import Move, Moves, Steps

_STOPS_PER_VM = 2


@dataclass(frozen=True, eq=False)
class Attempt:
    steps: Steps
    rack_of: Ints  # where it left each VM
    complete: bool


def greedy_schedule(moves: Moves, rng: np.random.Generator | None, *, staging: bool) -> Attempt:
    """Scarce room goes to the VMs that others wait for, or by lot if there is an `rng`."""
    rack_of, steps = moves.source.copy(), list[list[Move]]()
    stops_left = np.full(len(rack_of), _STOPS_PER_VM)
    may_stop = moves.may_stop() if staging else None
    while len(pending := np.flatnonzero(rack_of != moves.target)):
        room, step = moves.room_at(rack_of), []
        awaited = _arrivals(moves, pending) > room
        urgency = (awaited.sum(axis=1) > 0)[rack_of[pending]] + 0.0
        urgency += 0.0 if rng is None else 2 * rng.random(len(pending))
        for vm in pending[np.argsort(-urgency, kind="stable")].tolist():
            if (moves.demand[vm] <= room[moves.target[vm]]).all():
                room[moves.target[vm]] -= moves.demand[vm]
                step.append((vm, int(rack_of[vm]), int(moves.target[vm])))
        if not step and may_stop is not None:
            step = _way_out(moves, rack_of, may_stop & (stops_left > 0)[:, None], rng)
            stops_left[[vm for vm, _, _ in step]] -= 1
        if not step:
            return Attempt(steps, rack_of, complete=False)
        steps.append(step)
        for vm, _, rack in step:
            rack_of[vm] = rack
    return Attempt(steps, rack_of, complete=True)


def _arrivals(moves: Moves, pending: Ints) -> Floats:
    return moves.only(pending).load_at(moves.target[pending])


def _way_out(
    moves: Moves, rack_of: Ints, may_stop: Flags, rng: np.random.Generator | None
) -> list[Move]:
    """One VM steps aside: best one that frees another at once, to a rack that nobody needs."""
    pending, room = np.flatnonzero(rack_of != moves.target), moves.room_at(rack_of)
    spare, options = room - _arrivals(moves, pending), []
    for vm in pending[np.isin(rack_of[pending], moves.target[pending])].tolist():
        here, demand = int(rack_of[vm]), moves.demand[vm]
        waiting = moves.demand[pending[moves.target[pending] == here]]
        frees = (waiting <= room[here] + demand).all(axis=1).any()
        for rack in np.flatnonzero(may_stop[vm] & (demand <= room).all(axis=1)).tolist():
            if rack != here:
                time = max(moves.times(vm, here, rack)) + max(
                    moves.times(vm, rack, moves.target[vm])
                )
                in_the_way = not (demand <= spare[rack]).all()
                options.append(
                    (not frees, in_the_way, rng.random() if rng else time, vm, here, rack)
                )
    return [min(options)[3:]] if options else []


def room_that_frees(moves: Moves) -> Floats:
    """Racks × resources: extra capacity with which the greedy schedule ends; maybe not least."""
    extra, unit = np.zeros_like(moves.room), np.maximum(moves.demand.max(axis=0), 1e-300)
    while True:
        wider = replace(moves, room=moves.room + extra * (1 + 1e-9))
        attempt = greedy_schedule(wider, None, staging=False)
        if attempt.complete:
            return extra
        pending = np.flatnonzero(attempt.rack_of != moves.target)
        targets = moves.target[pending]
        lack = np.maximum(moves.demand[pending] - wider.room_at(attempt.rack_of)[targets], 0.0)
        least = (lack / unit).sum(axis=1).argmin()
        extra[targets[least]] += lack[least] + 1e-12 * unit * (lack[least] > 0)
