"""Shortening a schedule, by putting single moves into other steps where they take no longer."""

from collections import Counter

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.scheduling.arrivals import Move
from bilevel_vnt.scheduling.moves import Moves, Steps

_PASSES = 8
_MOST_CELLS = 1_000_000  # steps × racks
_TRIES_OFF_THE_CLOCK = 100


def shortened(moves: Moves, steps: Steps, clock: Clock) -> Steps:
    """Return the same moves in steps that take no longer."""
    if sum(map(len, steps)) > len(moves):  # each stop got a step of its own
        steps = min(steps, compacted(moves, steps), key=moves.duration)
    if len(steps) < 2 or len(steps) * len(moves.most_at_once) > _MOST_CELLS:
        return steps
    timetable, tried = _Timetable(moves, steps), 0
    for _ in range(_PASSES):
        improved = False
        for number in timetable.critical_moves():
            if (tried := tried + 1) > _TRIES_OFF_THE_CLOCK and clock.expired:
                break
            improved |= timetable.improve(number)
        if not improved:
            break
    numbers = range(len(steps))
    return [step for at in numbers if (step := timetable.step(at))]


def compacted(moves: Moves, steps: Steps) -> Steps:
    """Put each move right after its party's last, and after those that left its target before."""
    if moves.arrivals.rules:  # those depend on more than the two racks of a move
        return steps
    early, used = list[list[Move]](), list[Counter[int]]()
    party_is_done, rack_is_left = Counter[int](), Counter[int]()  # by how many steps
    for step in steps:
        for move in step:
            party, _, target = move
            at = max(party_is_done[party], rack_is_left[target])
            while at < len(early) and moves.exceeded([move], used[at]):
                at += 1
            if at == len(early):
                early.append([])
                used.append(Counter())
            early[at].append(move)
            used[at].update(moves.slots(move))
            party_is_done[party] = at + 1
        for party, source, _ in step:
            rack_is_left[source] = max(rack_is_left[source], party_is_done[party])
    return early


class _Timetable:
    def __init__(self, moves: Moves, steps: Steps) -> None:
        self.moves, self.all = moves, [move for step in steps for move in step]
        self.at = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
        self.party, self.source, self.target = np.array(self.all).T
        channels = moves.columns.channels
        self.channels = np.column_stack(channels.used_by(self.source, self.target))  # moves × 2
        self.cost = moves.size[self.party, None] / channels.bandwidth[self.channels]
        shape = len(steps), len(moves.room)
        self.room = np.tile(moves.room_at(moves.source), (len(steps), 1, 1))  # with the arrivals
        self.arrivals = np.zeros(shape, np.int64)
        self.time = np.zeros((len(steps), len(channels.bandwidth)))
        self.slots_left = np.tile(np.array(moves.most_at_once, float), (len(steps), 1))
        for number, step in enumerate(self.at.tolist()):
            self._book(number, step, 1)

    def step(self, at: int) -> list[tuple[int, int, int]]:
        return [self.all[number] for number in np.flatnonzero(self.at == at)]

    def critical_moves(self) -> list[int]:
        """Those on a channel that sets their step's time. One that a rival or a rule ties stays."""
        longest = self.time.max(axis=1)[self.at]
        own = self.time[self.at[:, None], self.channels].max(axis=1)
        free = np.array([not rivals for rivals in self.moves.rivals])
        free[list(self.moves.arrivals.circles)] = False
        return np.flatnonzero((own >= longest) & (longest > 0) & free[self.party]).tolist()

    def improve(self, number: int) -> bool:
        """Give the move its best step between the other moves of its party. True if that is new."""
        was, others = int(self.at[number]), self.at[self.party == self.party[number]]
        first = others[others < was].max(initial=-1) + 1
        end = others[others > was].min(initial=len(self.time))
        self._book(number, was, -1)
        ends = [self.source[number], self.target[number]]
        own = (self.time[:, self.channels[number]] + self.cost[number]).max(axis=1)
        added = np.maximum(own - self.time.max(axis=1), 0.0)
        for step in sorted(range(first, end), key=lambda step: added[step]):
            if added[step] >= added[was] * (1 - 1e-9):
                break
            self._book(number, step, 1)
            overfull = (self.room[:, ends] < 0).any(axis=2) & (self.arrivals[:, ends] > 0)
            if not overfull.any() and self.slots_left[step].min() >= 0:
                return True
            self._book(number, step, -1)
        self._book(number, was, 1)
        return False

    def _book(self, number: int, step: int, sign: int) -> None:
        party, source, target = self.all[number]
        self.at[number] = step
        self.room[step:, target] -= sign * self.moves.demand[party]
        self.room[step + 1 :, source] += sign * self.moves.demand[party]
        self.arrivals[step, target] += sign
        np.subtract.at(self.slots_left[step], self.moves.slots(self.all[number]), sign)
        self.time[step, self.channels[number]] += sign * self.cost[number]
