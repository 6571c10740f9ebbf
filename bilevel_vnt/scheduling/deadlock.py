"""Proofs that no order exists which hold for any number of moves, and the VMs to blame."""

from contextlib import suppress

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.columns import Ints
from bilevel_vnt.scheduling.exhaustive import ExhaustiveScheduler, TooLargeError
from bilevel_vnt.scheduling.moves import Moves

_MOST_WAITING = 16  # VMs whose orders can all be tried


def waiting_for_each_other(moves: Moves, rack_of: Ints) -> Ints:
    """Of the VMs that are stuck on these racks, those that some other one waits for in turn."""
    stuck = waiting = np.flatnonzero(rack_of != moves.target)
    while not (awaited := np.isin(rack_of[waiting], moves.target[waiting])).all():
        waiting = waiting[awaited]
    return waiting if len(waiting) else stuck


def is_deadlock(moves: Moves, waiting: Ints, work: int, clock: Clock) -> bool:
    """Whether some VMs could not all arrive, even if the other moving VMs were out of their way."""
    frozen, may_stop = np.arange(len(moves.vms)), moves.may_stop()
    may_stop[frozen, moves.source] = False
    while len(frozen):
        own = moves.only(frozen)
        fits = (own.demand[:, None] <= own.room_at(own.source)).all(axis=2) & may_stop[frozen]
        if not fits.any():
            return True
        frozen = frozen[~fits.any(axis=1)]
    if len(waiting) > _MOST_WAITING:
        return False
    with suppress(TooLargeError):
        search = ExhaustiveScheduler(moves.only(waiting), work, clock, staging=True)
        return search.shortest_ways() is None
    return False
