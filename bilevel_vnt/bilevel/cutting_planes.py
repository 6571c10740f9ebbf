"""The bilevel optimum by no-good cuts: relax, let the follower reply, cut, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt.backends.base import Solution
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.high_point import HighPointRelaxation, require_countable
from bilevel_vnt.bilevel.primal_heuristic import Incumbent, PrimalHeuristic
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Floats
from bilevel_vnt.data.tolerances import just_below, reaches, same_latency, tied_with
from bilevel_vnt.matrix.milp import Linear, Row


@dataclass(frozen=True)
class CuttingPlaneParams:
    ties_one_by_one: int = 4
    """Tied selections to try before the relaxation counts hot-spots, which is slow."""
    easy_migrations: int = 8
    """A selection of more VMs is first traded for a smaller one, whose reply is easier."""
    max_rounds: float = math.inf
    """With `round_nodes`, a limit on the work that is the same on every machine."""
    round_nodes: int | None = None
    """The node limit of each round's relaxation."""
    nodes: int = 500
    """The node limit of that trade, which need not be solved to the end."""
    reply_share: float = 0.3
    """Of the time left, for one reply, so that a hard one leaves the heuristic its turns."""


class CuttingPlanes:
    def __init__(
        self,
        task: Task,
        bound: float = -math.inf,
        best: Reply | None = None,
        heuristic: PrimalHeuristic | None = None,
        params: CuttingPlaneParams = CuttingPlaneParams(),
    ) -> None:
        self.task, self.bound, self.best, self.heuristic = task, bound, best, heuristic
        self.params = params
        self.last_taken: Reply | None = None
        self.follower, self.compiled = Follower(task, on_the_model=True), task.compiled()
        require_countable(self.compiled, "exact")
        self.relaxation = HighPointRelaxation(self.compiled, task.backend, task.clock)
        self.unsettled = math.inf  # the least that a choice without a proven reply might cost
        self.ties_proven = False
        self.history: list[tuple[float, float]] = []

    @property
    def value(self) -> float:
        return math.inf if self.best is None or not self.best.proven else self.best.value

    def run(self, incumbent: Incumbent | None = None) -> Result:
        self._take(incumbent)
        if self.task.start is not None and self.best is None:
            given = self.task.evaluator.reply(self.task.start)
            self._take(Incumbent(given) if given else None)
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        bound = min(self.bound, self.unsettled)
        if self.best is None:
            result = Result(leader_bound=bound)
        else:
            result = self.follower.keeping_circuits(self.best).as_result(bound)
            result.ties_proven = ties and self.unsettled == math.inf
        result.details = {"rounds": len(self.history), "traces": self._traces()}
        return result

    def _take(self, incumbent: Incumbent | None) -> None:
        """Adopt the heuristic's plan and bound, and solve the reply if it is not proven."""
        if incumbent is None:
            return
        reply, last = incumbent.reply, self.last_taken
        picked, self.last_taken = reply.remapping.picked(self.task.pod), reply
        if reply.proven:
            self._offer(reply)
            self.relaxation.cut_off(self.compiled.point_of(picked, reply.choice))
        elif last is None or not np.array_equal(last.remapping.rack_of, reply.remapping.rack_of):
            start, budget = reply.remapping, self._budget()
            self._offer(
                self.follower.answer(picked, reply.choice, start=start, budget=budget).reply
            )
        self.bound = max(self.bound, min(incumbent.bound, self.value))
        if incumbent.final and self.best is not None and same_latency(self.value, incumbent.bound):
            self.ties_proven, self.unsettled = True, math.inf

    def _prove_value(self) -> bool:
        leader, migrations = self.compiled.leader_objective, self.compiled.migrations
        while not reaches(self.bound, self.value):
            point = self._next(leader, [self._at_most(just_below(self.value))])
            stalled = same_latency(point.bound, self.bound)
            self.bound = max(self.bound, min(point.bound, self.value))
            if point.values is None or reaches(self.bound, self.value):
                return reaches(self.bound, self.value)
            self._visit(self._with_few_migrations(point))
            # Many choices share this bound. Small ones leave the follower least room to spoil it.
            while stalled and not reaches(self.bound, self.value):
                point = self._next(migrations, [self._at_most(tied_with(self.bound))])
                if point.values is None:
                    break
                self._visit(point.values)
        return True

    def _with_few_migrations(self, point: Solution) -> Floats:
        """Return an equally good relaxed solution with fewer migrations, whose reply is easier."""
        assert point.values is not None
        if self.compiled.migrations.at(point.values) <= self.params.easy_migrations:
            return point.values
        rows = [self._at_most(tied_with(point.objective))]
        found = self.relaxation.solve(self.compiled.migrations, rows, nodes=self.params.nodes)
        return point.values if found.values is None else found.values

    def _settle_ties(self) -> bool:
        """Look for fewer migrations at the best value, and then for fewer hot-spots."""
        migrations, hotspots = self.compiled.migrations, self.compiled.hotspots
        heuristic_proves = self.heuristic is not None and self.heuristic.can_prove
        if heuristic_proves and not self.ties_proven:
            self._run_heuristic()
        visits = 0
        while self.best is not None and not self.ties_proven:
            _, moves, hot, _ = self.best.rank
            rows = [self._at_most(tied_with(self.value)), migrations.at_most(moves)]
            if visits < self.params.ties_one_by_one or heuristic_proves:
                point = self._next(migrations, rows)
            else:
                point = self._next(migrations, [rows[0], migrations.at_most(moves - 1)])
                if point.infeasible:
                    point = self._next(hotspots, [*rows, hotspots.at_most(hot - 1)])
            if point.values is None:
                return point.infeasible
            self._visit(point.values)
            visits += 1
        return True

    def _at_most(self, value: float) -> Row:
        return self.compiled.leader_objective.at_most(value)

    def _next(self, objective: Linear, rows: list[Row]) -> Solution:
        if len(self.history) >= self.params.max_rounds:
            return Solution()
        sign = self.compiled.leader_sign
        self.history.append((sign * self.value, sign * self.bound))
        best, bound = (f"{x:.6g}" if np.isfinite(x) else "none" for x in self.history[-1])
        text = f"exact: round {len(self.history)}, best {best}, bound {bound}"
        self.task.report(ProgressText(text, len(self.history) / self.params.max_rounds or None))
        counting, nodes = objective is self.compiled.hotspots, self.params.round_nodes
        return self.relaxation.solve(objective, rows, hotspots=counting, nodes=nodes)

    def _visit(self, values: Floats) -> None:
        compiled = self.compiled
        reply = self.heuristic.best_reply(compiled.remapping(values)) if self.heuristic else None
        if reply is None:
            answer = self.follower.answer(
                compiled.picked(values),
                compiled.choice_in(values),
                cutoff=tied_with(self.value),
                budget=self._budget(),
            )
            reply = answer.reply
            if not answer.conclusive:
                self.unsettled = min(self.unsettled, self.bound)
        self._offer(reply)
        self.relaxation.cut_off(values)
        self._run_heuristic()

    def _run_heuristic(self) -> None:
        if self.heuristic is not None:
            self._take(self.heuristic.improve(min(self.bound, self.unsettled)))

    def _budget(self) -> Budget:
        hurried = self.heuristic is not None and self.heuristic.can_prove
        return Budget(
            self.task.clock.share(self.params.reply_share) if hurried else self.task.clock
        )

    def _offer(self, reply: Reply | None) -> None:
        if reply is not None and reply.beats(self.best):
            self.best = reply

    def _traces(self) -> list[dict[str, object]]:
        if len(self.history) < 2:
            return []
        last = self.compiled.leader_sign * np.array([self.value, min(self.bound, self.unsettled)])
        series = dict(
            zip(("best plan", "bound"), zip(*self.history[1:], last, strict=True), strict=True)
        )
        aim = "latency" if self.compiled.minimises_latency else "leader's objective"
        return [trace("Cutting planes", "round", aim, series)]
