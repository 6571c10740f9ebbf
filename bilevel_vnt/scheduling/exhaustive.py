"""The best schedule of a few moves, or the proof that there is none.

The moves of a step can also run one by one, in any order. So single moves decide whether there is
a schedule and how few moves it takes, and the steps are then cut from the shortest such ways.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from heapq import heappop, heappush
from operator import le, sub

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.scheduling.moves import Move, Moves, Steps

State = tuple[int, ...]  # each VM's rack
Ways = dict[State, list[tuple[Move, State]]]
_WORK_BETWEEN_LOOKS = 100_000  # at the clock


class TooLargeError(Exception):
    pass


class ExhaustiveScheduler:
    """`work` is counted in moves that are tried, about a million a second."""

    def __init__(self, moves: Moves, work: int, clock: Clock, *, staging: bool) -> None:
        self.moves, self.work, self.clock = moves, work, clock
        self._next_look = work - _WORK_BETWEEN_LOOKS
        self.start, self.goal = tuple(moves.source.tolist()), tuple(moves.target.tolist())
        stops = [np.flatnonzero(row).tolist() for row in moves.may_stop()] if staging else None
        self.racks = stops or [[rack] for rack in self.goal]
        self.demand, self.room = moves.demand.tolist(), moves.room.tolist()

    def shortest_ways(self) -> Ways | None:
        """The single moves that lie on some way with the fewest moves. None if there is no way."""
        done, before = {self.start: 0}, defaultdict[State, list[tuple[Move, State]]](list)
        queue = [(0, 0, self.start)]
        while queue and queue[0][0] <= done.get(self.goal, math.inf):
            _, count, state = heappop(queue)
            if count > done[state]:
                continue
            for move, after in self._single_moves(state):
                if count + 1 < done.get(after, math.inf):
                    done[after], before[after] = count + 1, []
                    left = sum(rack != goal for rack, goal in zip(after, self.goal, strict=True))
                    heappush(queue, (count + 1 + left, count + 1, after))
                if count + 1 == done[after]:
                    before[after].append((move, state))
        if self.goal not in done:
            return None
        ways: Ways = {self.goal: []}
        for after in (states := [self.goal]):
            for move, state in before[after]:
                if state not in ways:
                    states.append(state)
                ways.setdefault(state, []).append((move, after))
        return ways

    def one_by_one(self, ways: Ways) -> Steps:
        steps, state = [], self.start
        while state != self.goal:
            move, state = ways[state][0]
            steps.append([move])
        return steps

    def fastest(self, ways: Ways) -> Steps:
        """Of the shortest duration, and then the fewest steps."""
        times = {move: self.moves.times(*move) for own in ways.values() for move, _ in own}
        best: dict[State, tuple[float, int, Steps]] = {self.goal: (0.0, 0, [])}
        for state in list(ways)[1:]:  # they come by their distance from the goal
            choices = (
                (time + best[after][0], 1 + best[after][1], step, after)
                for step, time, after in self._steps(
                    ways, times, state, self._room_in(state), [], {}, 0.0
                )
            )
            duration, count, step, after = min(choices)
            best[state] = duration, count, [step, *best[after][2]]
        return best[self.start][2]

    def _steps(
        self,
        ways: Ways,
        times: dict[Move, tuple[float, float]],
        state: State,
        room: dict[int, list[float]],
        step: list[Move],
        ports: dict[int, float],
        time: float,
    ) -> Iterator[tuple[list[Move], float, State]]:
        """Every step that goes on from `step` with later VMs, its time, and where it leads."""
        self._spend(3 * len(ways[state]))
        for move, after in ways[state]:
            vm, source, target = move
            free = room.get(target, self.room[target])
            if (not step or vm > step[-1][0]) and all(map(le, self.demand[vm], free)):
                if not self._may_join(move, step):
                    continue
                busy = {source: ports.get(source, 0.0) + times[move][0]}
                busy[~target] = ports.get(~target, 0.0) + times[move][1]
                longer, wider = max(time, *busy.values()), [*step, move]
                yield wider, longer, after
                left = room | {target: list(map(sub, free, self.demand[vm]))}
                yield from self._steps(ways, times, after, left, wider, ports | busy, longer)

    def _may_join(self, move: Move, step: list[Move]) -> bool:
        """Tell whether the step stays within its limits, and no rival is still leaving the rack."""
        moves, (vm, _, target) = self.moves, move
        if any(source == target and other in moves.rivals[vm] for other, source, _ in step):
            return False
        used = (slot for each in step for slot in moves.slots(each))
        return not moves.is_limited or moves.may_join(move, Counter(used))

    def _single_moves(self, state: State) -> Iterator[tuple[Move, State]]:
        room = self._room_in(state)
        for vm, (here, racks) in enumerate(zip(state, self.racks, strict=True)):
            self._spend(2 * len(racks))
            taken = [here, *(state[rival] for rival in self.moves.rivals[vm])]
            for rack in racks:
                if rack not in taken and all(
                    map(le, self.demand[vm], room.get(rack, self.room[rack]))
                ):
                    yield (vm, here, rack), (*state[:vm], rack, *state[vm + 1 :])

    def _room_in(self, state: State) -> dict[int, list[float]]:
        """Of the racks that hold any of the VMs."""
        room: dict[int, list[float]] = {}
        for demand, rack in zip(self.demand, state, strict=True):
            room[rack] = list(map(sub, room.get(rack, self.room[rack]), demand))
        return room

    def _spend(self, work: int) -> None:
        self.work -= work
        if self.work < max(self._next_look, 0):
            self._next_look -= _WORK_BETWEEN_LOOKS
            if self.work < 0 or self.clock.expired:
                raise TooLargeError
