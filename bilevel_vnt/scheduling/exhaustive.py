"""The best schedule of a few moves, or the proof that there is none.

The moves of a step can also run one by one, in any order. So single moves decide whether there is
a schedule and how few moves it takes, and the steps are then cut from the shortest such ways.
Under an arrival rule, some VMs can go only in one step. Such *joint* moves are tried on request.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import combinations, compress, islice, permutations
from operator import le, ne, sub

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.scheduling.arrivals import Move
from bilevel_vnt.scheduling.moves import Moves, Steps

State = tuple[int, ...]  # each party's rack
Ways = dict[State, list[tuple[list[Move], State]]]
_WORK_BETWEEN_LOOKS = 100_000  # at the clock
_WORK_OF_A_RULE = 100  # for each move that an arrival rule tests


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
        """The moves that lie on some way with the fewest. None if there is no way."""
        ways = self._shortest_ways(joint=False)
        return self._shortest_ways(joint=True) if not ways and self.moves.arrivals.rules else ways

    def _shortest_ways(self, *, joint: bool) -> Ways | None:
        done, before = {self.start: 0}, defaultdict[State, list[tuple[list[Move], State]]](list)
        queue, sizes = [(0, 0, self.start)], list(map(len, self.moves.parties))
        while queue and queue[0][0] <= done.get(self.goal, math.inf):
            _, count, state = heappop(queue)
            if count > done[state]:
                continue
            for step in (*self._single_moves(state), *(self._joint_moves(state) if joint else ())):
                racks, total = list(state), count
                for party, _, rack in step:
                    racks[party], total = rack, total + sizes[party]
                if total < done.get(after := tuple(racks), math.inf):
                    done[after], before[after] = total, []
                    left = sum(compress(sizes, map(ne, after, self.goal)))
                    heappush(queue, (total + left, total, after))
                if total == done[after]:
                    before[after].append((step, state))
        if self.goal not in done:
            return None
        ways: Ways = {self.goal: []}
        for after in (states := [self.goal]):
            for step, state in before[after]:
                if state not in ways:
                    states.append(state)
                ways.setdefault(state, []).append((step, after))
        return {state: ways[state] for state in sorted(ways, key=lambda state: -done[state])}

    def one_by_one(self, ways: Ways) -> Steps:
        steps, state = [], self.start
        while state != self.goal:
            step, state = ways[state][0]
            steps.append(step)
        return steps

    def fastest(self, ways: Ways) -> Steps:
        """Of the shortest duration, and then the fewest steps. It is for no arrival rules."""
        times = {move: self.moves.times(*move) for own in ways.values() for (move,), _ in own}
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
        times: dict[Move, list[tuple[int, float]]],
        state: State,
        room: dict[int, list[float]],
        step: list[Move],
        channels: dict[int, float],
        time: float,
    ) -> Iterator[tuple[list[Move], float, State]]:
        """Every step that goes on from `step` with later parties, its time, and where it leads."""
        self._spend(3 * len(ways[state]))
        for (move,), after in ways[state]:
            party, _, target = move
            free = room.get(target, self.room[target])
            if (not step or party > step[-1][0]) and all(map(le, self.demand[party], free)):
                if not self._may_join(move, step):
                    continue
                busy = {at: channels.get(at, 0.0) + added for at, added in times[move]}
                longer, wider = max(time, *busy.values()), [*step, move]
                yield wider, longer, after
                left = room | {target: list(map(sub, free, self.demand[party]))}
                yield from self._steps(ways, times, after, left, wider, channels | busy, longer)

    def _may_join(self, move: Move, step: list[Move]) -> bool:
        """Tell whether the step stays within its limits, and no rival is still leaving the rack."""
        moves, (party, _, target) = self.moves, move
        if any(source == target and other in moves.rivals[party] for other, source, _ in step):
            return False
        return not (moves.is_limited and moves.exceeded([*step, move]))

    def _single_moves(self, state: State) -> Iterator[list[Move]]:
        room, moves = self._room_in(state), self.moves
        for party, (here, racks) in enumerate(zip(state, self.racks, strict=True)):
            is_tied = party in moves.arrivals.circles or len(moves.parties[party]) > 1
            self._spend((_WORK_OF_A_RULE if is_tied else 2) * len(racks))
            taken = [here, *(state[rival] for rival in moves.rivals[party])]
            for rack in racks:
                if (
                    rack not in taken
                    and all(map(le, self.demand[party], room.get(rack, self.room[rack])))
                    and (not is_tied or moves.keep_the_rules(state, [(party, here, rack)]))
                ):
                    yield [(party, here, rack)]

    def _joint_moves(self, state: State) -> Iterator[list[Move]]:
        """Yield the steps in which several parties of one circle go to their targets."""
        moves, room = self.moves, self._room_in(state)
        pending = compress(range(len(state)), map(ne, state, self.goal))
        for circle in moves.arrivals.by_circle(moves.direct(state, pending)):
            for size in range(2, len(circle) + 1):
                for step in combinations(circle, size):
                    self._spend(5 * size)
                    left = dict(room)
                    for party, _, rack in step:
                        left[rack] = list(
                            map(sub, left.get(rack, self.room[rack]), self.demand[party])
                        )
                    fits = all(min(left[rack]) >= 0 for _, _, rack in step)
                    if fits and not (moves.exceeded(step) or moves.meet_a_rival(state, step)):
                        yield from islice(self._orders(state, step), 1)

    def _orders(self, state: State, step: tuple[Move, ...]) -> Iterator[list[Move]]:
        """Yield the orders of the step's moves in which all arrive."""
        for order in map(list, permutations(step)):
            self._spend(_WORK_OF_A_RULE * len(step))
            if self.moves.arrivals.admit(state, order):
                yield order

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
