"""Proofs that no order exists which hold for any number of moves, and the VMs to blame."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.scheduling.exhaustive import ExhaustiveScheduler, TooLargeError
from bilevel_vnt.scheduling.moves import Moves

_MOST_WAITING = 16  # parties whose orders can all be tried


def waiting_for_each_other(moves: Moves, rack_of: Ints) -> Ints:
    """Of the parties that are stuck on these racks, those that some other one waits for in turn."""
    stuck = waiting = np.flatnonzero(rack_of != moves.target)
    while not (awaited := np.isin(rack_of[waiting], moves.target[waiting])).all():
        waiting = waiting[awaited]
    return waiting if len(waiting) else stuck


def is_deadlock(moves: Moves, waiting: Ints, work: int, clock: Clock) -> bool:
    """Whether some VMs could not all arrive, even if the other moving VMs were out of their way."""
    frozen, may_stop = np.arange(len(moves)), moves.may_stop()
    may_stop[frozen, moves.source] = False
    while len(frozen):
        own = moves.only(frozen)
        fits = (own.demand[:, None] <= own.room_at(own.source)).all(axis=2) & may_stop[frozen]
        if not fits.any():
            return True
        frozen = frozen[~fits.any(axis=1)]
    return _has_no_order(moves.only(waiting), work, clock)


def stopped_by_a_rule(moves: Moves, rack_of: Ints, work: int, clock: Clock) -> Ints | None:
    """Return parties, stuck on these racks, that a rule would stop even with no others moving."""
    stuck = moves.direct(rack_of, np.flatnonzero(rack_of != moves.target))
    if too_many := [move[0] for move in stuck if moves.exceeded([move])]:
        return np.array(too_many)
    circles = moves.arrivals.circles
    numbers = dict.fromkeys(circles[party] for party, _, _ in stuck if party in circles)
    for number in numbers:
        circle = np.array([party for party in circles if circles[party] == number])
        if _has_no_order(moves.only(circle), work // len(numbers), clock):
            return circle[(rack_of != moves.target)[circle]]
    return None


def rules_in_the_way(moves: Moves, rack_of: Ints, waiting: Ints, rules: StepRules) -> Iterator[str]:
    """Yield a sentence on each rule that holds these parties on these racks."""
    names = [f"rack {rack}" for rack in moves.columns.rack_ids]
    names += [f"the budget of {name}" for name, _, _ in rules.groups]

    def limit(slot: int) -> str:
        return f"{names[slot]} allows {count(int(moves.most_at_once[slot]), 'move')} at once"

    stuck, ids = moves.direct(rack_of, waiting), moves.arrivals.parties
    for move in stuck:
        party, _, target = move
        vms = ids[party]
        if rivals := [vm for r in moves.rivals[party] if rack_of[r] == target for vm in ids[r]]:
            yield f"{some_of(vms)} must not meet {some_of(rivals)} on {names[target]}."
        if exceeded := moves.exceeded([move]):
            ties = [name for name, members in rules.companions if set(vms) & set(members)]
            yield (
                f"{some_of(vms)} must move in one step ({some_of(ties)}), but {limit(exceeded[0])}."
            )
    for circle in moves.arrivals.by_circle(stuck):
        refused = defaultdict(list)
        for move in circle:
            for vm, rule in moves.arrivals.in_turn(rack_of, [move])[1].items():
                refused[rule.group.name].append(f"{vm} on {moves.columns.rack_ids[move[2]]}")
        yield from (f"The rule {name!r} refuses {some_of(own)}." for name, own in refused.items())
        if (
            refused
            and (exceeded := moves.exceeded(circle))
            and moves.arrivals.admit(rack_of, circle)
        ):
            yield f"They could move in one step, but {limit(exceeded[0])}."


def _has_no_order(moves: Moves, work: int, clock: Clock) -> bool:
    with suppress(TooLargeError):
        if len(moves) <= _MOST_WAITING:
            return ExhaustiveScheduler(moves, work, clock, staging=True).shortest_ways() is None
    return False
