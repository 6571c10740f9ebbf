"""The loop of `exact`: relax, let the follower reply, cut, repeat."""

import math

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.formulation.milp import Linear, Row, differs_from
from bilevel_vnt.strategies.choices import in_bits, open_choices
from bilevel_vnt.strategies.replies import Follower, Reply, reaches, tied_with
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


class Rounds:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.follower = Follower.of(task)
        self.program = program = self.follower.program
        self.master, self.bits = in_bits(program.high_point, open_choices(program, "exact"))
        self.best: Reply | None = None
        self.bound = -math.inf
        self.rounds = 0

    def run(self) -> Result:
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        if self.best is None:
            return Result(leader_bound=self.bound)
        result = self.follower.keeping_circuits(self.best).as_result(self.bound)
        result.ties_proven = ties
        result.details = {"rounds": self.rounds}
        return result

    def _relax(self, objective: Linear, rows: list[Row]) -> Solution:
        self.rounds += 1
        milp = self.master.with_rows(rows).minimising(objective)
        return self.task.backend.solve(milp, self.task.clock)

    def _visit(self, point: Solution) -> bool:
        assert point.values is not None
        cutoff = math.inf if self.best is None else tied_with(self.best.value)
        verdict = self.follower.reply_to(point.values, cutoff=cutoff)
        if verdict.reply is not None and verdict.reply.beats(self.best):
            self.best = verdict.reply
        self.master = self.master.with_rows([differs_from(self.bits, point.values[self.bits])])
        return verdict.conclusive

    def _prove_value(self) -> bool:
        leader = self.program.leader_objective
        while self.best is None or not reaches(self.bound, self.best.value):
            rows = [] if self.best is None else [leader.at_most(self.best.value)]
            point = self._relax(leader, rows)
            ceiling = math.inf if self.best is None else self.best.value
            self.bound = max(self.bound, min(point.bound, ceiling))
            if point.values is None:
                return point.infeasible
            if not reaches(self.bound, ceiling) and not self._visit(point):
                return False
        return True

    def _settle_ties(self) -> bool:
        p = self.program
        weight = p.hot.size + 1
        order = Linear(
            weight * p.migrations.weights + p.hotspots.weights, weight * p.migrations.constant
        )
        while True:
            assert self.best is not None
            rows = [
                p.leader_objective.at_most(tied_with(self.best.value)),
                order.at_most(order.at(self.best.values) - 1),
            ]
            point = self._relax(order, rows)
            if point.values is None:
                return point.infeasible
            if not self._visit(point):
                return False
