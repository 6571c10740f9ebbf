"""The loop of `exact`: relax, let the follower reply, cut, repeat."""

import math
from collections.abc import Callable

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.formulation.milp import Linear, Row
from bilevel_vnt.instance.columns import Floats
from bilevel_vnt.plan.evaluation import evaluate, same_latency
from bilevel_vnt.strategies.exact.master import Master
from bilevel_vnt.strategies.replies import Follower, Reply, just_below, reaches, tied_with
from bilevel_vnt.strategies.result import Result, trace
from bilevel_vnt.strategies.task import Task


class Rounds:
    def __init__(
        self,
        task: Task,
        bound: float = -math.inf,
        best: Reply | None = None,
        hint: Callable[[int], Result | None] = lambda rounds: None,
    ) -> None:
        """`hint` may give a result of search on the same problem, after so many rounds."""
        self.task, self.bound, self.best, self.hint = task, bound, best, hint
        self.follower = Follower.of(task)
        self.program = self.follower.program
        self.master = Master(self.program, task.backend, task.clock)
        self.unsettled = math.inf  # the least that a choice without a proven reply might cost
        self.ties_proven = False
        self.history: list[tuple[float, float]] = []

    @property
    def value(self) -> float:
        return math.inf if self.best is None or not self.best.proven else self.best.value

    def run(self) -> Result:
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        bound = min(self.bound, self.unsettled)
        if self.best is None:
            result = Result(leader_bound=bound)
        else:
            result = self.follower.keeping_circuits(self.best).as_result(bound)
            result.ties_proven = ties and self.unsettled == math.inf
        result.details = {"rounds": len(self.history), "traces": self._traces()}
        return result

    def _prove_value(self) -> bool:
        leader, migrations = self.program.leader_objective, self.program.migrations
        while not reaches(self.bound, self.value):
            point = self._next(leader, [self._at_most(just_below(self.value))])
            stalled = same_latency(point.bound, self.bound)
            self.bound = max(self.bound, min(point.bound, self.value))
            if point.values is None or reaches(self.bound, self.value):
                return reaches(self.bound, self.value)
            self._visit(point.values)
            # Many choices share this bound. Small ones leave the follower least room to spoil it.
            while stalled and not reaches(self.bound, self.value):
                point = self._next(migrations, [self._at_most(tied_with(self.bound))])
                if point.values is None:
                    break
                self._visit(point.values)
        return True

    def _settle_ties(self) -> bool:
        """At the best value, look for fewer migrations, and then for fewer hot-spots."""
        migrations, hotspots = self.program.migrations, self.program.hotspots
        for objective in (migrations, hotspots):
            while self.best is not None and not self.ties_proven:
                moves, hot = self.best.tie_breakers
                rows = [self._at_most(tied_with(self.value))]
                if objective is migrations:
                    rows.append(migrations.at_most(moves - 1))
                else:
                    rows += [migrations.at_most(moves), hotspots.at_most(hot - 1)]
                point = self._next(objective, rows)
                if point.infeasible:
                    break
                if point.values is None:
                    return False
                self._visit(point.values)
        return True

    def _at_most(self, value: float) -> Row:
        return self.program.leader_objective.at_most(value)

    def _next(self, objective: Linear, rows: list[Row]) -> Solution:
        sign = self.program.leader_sign
        self.history.append((sign * self.value, sign * self.bound))
        best, bound = (f"{x:.6g}" if np.isfinite(x) else "none" for x in self.history[-1])
        self.task.report(f"exact: round {len(self.history)}, best {best}, bound {bound}")
        return self.master.solve(objective, rows, hotspots=objective is self.program.hotspots)

    def _visit(self, values: Floats) -> None:
        verdict = self.follower.reply_to(values, cutoff=tied_with(self.value))
        self._offer(verdict.reply)
        if not verdict.conclusive:
            self.unsettled = min(self.unsettled, self.bound)
        self.master.rule_out(values)
        if hint := self.hint(len(self.history)):
            self._take(hint)

    def _take(self, hint: Result) -> None:
        """Its plan counts once the model has replied; its proofs, if the two then agree."""
        if hint.remapping is None:
            return
        pod = self.task.pod
        reply = self.follower.reply_to_selection(hint.remapping.rack_of != pod.columns.home).reply
        self._offer(reply)
        claimed = evaluate(pod, hint.remapping)
        if self.best is not None and same_latency(self.value, claimed.latency):
            self.bound = max(self.bound, hint.leader_bound)
            figures = claimed.migrations, claimed.hotspots
            self.ties_proven = hint.ties_proven and self.best.tie_breakers == figures

    def _offer(self, reply: Reply | None) -> None:
        if reply is not None and reply.beats(self.best):
            self.best = reply

    def _traces(self) -> list[dict[str, object]]:
        if len(self.history) < 2:
            return []
        last = self.program.leader_sign * np.array([self.value, min(self.bound, self.unsettled)])
        series = dict(
            zip(("best plan", "bound"), zip(*self.history[1:], last, strict=True), strict=True)
        )
        aim = "latency" if self.program.minimises_latency else "leader's objective"
        return [trace("Cutting planes", "round", aim, series)]
