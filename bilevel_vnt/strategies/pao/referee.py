"""The true follower's replies to the choices that a solver proposes, and what they prove."""

import math
from dataclasses import replace

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.clock import Clock, stopping_on
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.formulation.milp import Linear, Milp, differs_from
from bilevel_vnt.instance.columns import Floats, Ints
from bilevel_vnt.strategies.choices import in_bits
from bilevel_vnt.strategies.exact.rounds import Rounds
from bilevel_vnt.strategies.replies import Follower, Reply, just_below, reaches
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

SOLVER_SHARE = 0.9  # of the time; the rest is for the follower's reply
_GRACE = 1.0  # seconds for the reply to a choice that the solver held when it was stopped
_NEIGHBOURS = 20


def require_rows_within(task: Task, solver: str, limit: int) -> None:
    """Refuse, before building it, a model that PAO could never hold."""
    if task.user_model is None and (rows := task.source.estimated_rows()) > limit:
        raise UnsupportedError(
            f"the model of pod {task.pod.columns.rack_pods[0]!r} would have about {rows:,} rows, "
            f"far more than {solver} can hold; use strategy exact or search"
        )


class Referee:
    def __init__(self, task: Task) -> None:
        self.task, self.follower = task, Follower.of(task)
        self.program = program = self.follower.program
        milp, linking = program.high_point, program.linking
        self.open = linking[milp.lower[linking] < milp.upper[linking]]
        spans = (milp.upper - milp.lower)[self.open]
        self.countable = bool((milp.integer[self.open] & np.isfinite(spans)).all())
        self.best: Reply | None = None
        self._tried: dict[bytes, Floats] = {}
        self._settled: list[Floats] = []

    def key(self, choice: Floats) -> bytes:
        return (choice[self.open] + 0.0).tobytes()

    def hear(self, choice: Floats) -> None:
        """Let the follower reply to a choice, and keep the best plan."""
        if self.key(choice) in self._tried:
            return
        self._tried[self.key(choice)] = choice
        verdict = self.follower.reply_to(choice)
        if verdict.reply is None and self.best is None and self.task.clock.expired:
            with stopping_on(lambda: False):
                verdict = Follower(self.program, self.task.backend, Clock(_GRACE)).reply_to(choice)
        if verdict.conclusive:
            self._settled.append(choice)
        if verdict.reply is not None and verdict.reply.beats(self.best):
            self.best = verdict.reply

    def hear_nearest(self, point: Floats) -> float:
        """Try the choices with a placement, the nearest to a point first, until one has a reply.

        Returns infinity if that proves there is none, and otherwise no bound.
        """
        milp = self.program.high_point
        binaries = self.open[milp.binary[self.open]]
        distance = self.program.total(binaries, 1 - 2 * point[binaries])
        for _ in range(_NEIGHBOURS):
            nearest = self._solve_without(list(self._tried.values()), distance)
            if nearest.values is None:
                return self.bound() if nearest.infeasible else -math.inf
            self.hear(nearest.values[: milp.width])
            if self.best is not None:
                break
        return -math.inf

    def has_no_plan(self) -> bool:
        """Whether the rows of both levels contradict each other."""
        anything = self.program.high_point.minimising(self.program.total([]))
        return self.task.backend.solve(anything, self.task.clock.share(0.2)).infeasible

    def bound(self) -> float:
        """A bound that owes nothing to the solver: no choice not yet heard can beat it."""
        leader = self.program.leader_objective
        best = self.best.value if self.best is not None and self.best.proven else math.inf
        return min(best, self._solve_without(self._settled, leader, just_below(best)).bound)

    def result(self, bound: float = -math.inf) -> Result:
        """With the value proven, `exact` looks among its ties for the one that the leader wants."""
        best = self.best
        if best is None:
            return Result(leader_bound=bound)
        if self.countable and best.proven and reaches(bound, best.value):
            return replace(Rounds(self.task, bound, best).run(), details={})
        return self.follower.keeping_circuits(best).as_result(bound)

    def _solve_without(
        self, choices: list[Floats], objective: Linear, cutoff: float = math.inf
    ) -> Solution:
        milp = self.program.high_point
        if self.countable:
            whole = milp
            milp, bits = in_bits(milp, self.open)
            milp = milp.with_rows(
                [differs_from(bits, _bits_of(whole, self.open, choice)) for choice in choices]
            )
        if math.isfinite(cutoff):
            milp = milp.with_rows([objective.at_most(cutoff)])
        return self.task.backend.solve(milp.minimising(objective), self.task.clock)


def _bits_of(milp: Milp, columns: Ints, choice: Floats) -> Floats:
    """A choice on the columns that `in_bits` gives."""
    binary = milp.binary[columns]
    digits = [
        int(choice[column] - milp.lower[column]) >> place & 1
        for column in columns[~binary]
        for place in range(int(milp.upper[column] - milp.lower[column]).bit_length())
    ]
    return np.concatenate([choice[columns[binary]], digits])
