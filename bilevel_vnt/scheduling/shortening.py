"""Shortening a schedule, by putting single moves into other steps where they take no longer."""

import numpy as np

from bilevel_vnt.scheduling.moves import Moves, Steps

_PASSES = 8


def shortened(moves: Moves, steps: Steps) -> Steps:
    if len(steps) < 2:
        return steps
    timetable = _Timetable(moves, steps)
    for _ in range(_PASSES):
        if not sum([timetable.improve(number) for number in timetable.critical_moves()]):
            break
    numbers = range(len(steps))
    return [step for at in numbers if (step := timetable.step(at))]


class _Timetable:
    def __init__(self, moves: Moves, steps: Steps) -> None:
        self.moves, self.all = moves, [move for step in steps for move in step]
        self.at = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
        self.vm, self.source, self.target = np.array(self.all).T
        self.cost = [moves.times(*move) for move in self.all]
        shape = len(steps), len(moves.room)
        self.room = np.tile(moves.room_at(moves.source), (len(steps), 1, 1))  # with the arrivals
        self.arrivals, self.time = np.zeros(shape, np.int64), np.zeros((*shape, 2))
        for number, step in enumerate(self.at.tolist()):
            self._book(number, step, 1)

    def step(self, at: int) -> list[tuple[int, int, int]]:
        return [self.all[number] for number in np.flatnonzero(self.at == at)]

    def critical_moves(self) -> list[int]:
        """Those at a port that sets their step's time."""
        longest = self.time.max(axis=(1, 2))[self.at]
        own = np.maximum(self.time[self.at, self.source, 0], self.time[self.at, self.target, 1])
        return np.flatnonzero((own >= longest) & (longest > 0)).tolist()

    def improve(self, number: int) -> bool:
        """Give the move its best step between the other moves of its VM. True if that is new."""
        was, others = int(self.at[number]), self.at[self.vm == self.vm[number]]
        first = others[others < was].max(initial=-1) + 1
        end = others[others > was].min(initial=len(self.time))
        self._book(number, was, -1)
        longest, (sending, receiving) = self.time.max(axis=(1, 2)), self.cost[number]
        ends = [self.source[number], self.target[number]]
        own = np.maximum(self.time[:, ends[0], 0] + sending, self.time[:, ends[1], 1] + receiving)
        added = np.maximum(own - longest, 0.0)
        for step in sorted(range(first, end), key=lambda step: added[step]):
            if added[step] >= added[was] * (1 - 1e-9):
                break
            self._book(number, step, 1)
            if not ((self.room[:, ends] < 0).any(axis=2) & (self.arrivals[:, ends] > 0)).any():
                return True
            self._book(number, step, -1)
        self._book(number, was, 1)
        return False

    def _book(self, number: int, step: int, sign: int) -> None:
        vm, source, target = self.all[number]
        self.at[number] = step
        self.room[step:, target] -= sign * self.moves.demand[vm]
        self.room[step + 1 :, source] += sign * self.moves.demand[vm]
        self.arrivals[step, target] += sign
        self.time[step, source, 0] += sign * self.cost[number][0]
        self.time[step, target, 1] += sign * self.cost[number][1]
