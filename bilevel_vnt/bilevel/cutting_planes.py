"""The bilevel optimum by no-good cuts: relax, let the follower reply, cut, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.completion import complete
from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle, Reply
from bilevel_vnt.bilevel.high_point import HighPointRelaxation, require_countable
from bilevel_vnt.bilevel.primal_heuristic import Incumbent, PrimalHeuristic
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Floats
from bilevel_vnt.data.evaluation import Remapping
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
        self.last_taken: bytes | None = None  # the placement of the latest incumbent
        self.oracle = MilpOracle.of(task)
        self.compiled = self.oracle.compiled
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
            self._take(Incumbent(self.task.start, proven=False))
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        bound = min(self.bound, self.unsettled)
        if self.best is None:
            result = Result(leader_bound=bound)
        else:
            result = self.oracle.keeping_circuits(self.best).as_result(bound)
            result.ties_proven = ties and self.unsettled == math.inf
        result.details = {"rounds": len(self.history), "traces": self._traces()}
        return result

    def _take(self, incumbent: Incumbent | None) -> None:
        """Check the heuristic's plan against the model, and solve the reply if it is not proven."""
        if incumbent is None:
            return
        remapping, seen = incumbent.remapping, incumbent.remapping.rack_of.tobytes()
        if incumbent.proven and (seen != self.last_taken or incumbent.final):
            self._offer(self._as_proven_reply(remapping))
        elif seen != self.last_taken:
            values = complete(self.compiled, remapping, self.task.backend, self.task.clock)
            if values is not None:
                self._offer(self._hurried().evaluate(values, start=values).reply)
        self.last_taken = seen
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
        """The relaxation may move any number of VMs for free, and that makes the reply hard."""
        assert point.values is not None
        if self.compiled.migrations.at(point.values) <= self.params.easy_migrations:
            return point.values
        rows = [self._at_most(tied_with(point.objective))]
        found = self.relaxation.solve(self.compiled.migrations, rows, nodes=self.params.nodes)
        return point.values if found.values is None else found.values

    def _settle_ties(self) -> bool:
        """At the best value, look for fewer migrations, and then for fewer hot-spots."""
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
        remapping = self.heuristic and self.heuristic.best_reply(self.compiled.remapping(values))
        reply = self._as_proven_reply(remapping) if remapping else None
        if reply is None:
            answer = self._hurried().evaluate(values, cutoff=tied_with(self.value))
            reply = answer.reply
            if not answer.conclusive:
                self.unsettled = min(self.unsettled, self.bound)
        self._offer(reply)
        self.relaxation.cut_off(values)
        self._run_heuristic()

    def _run_heuristic(self) -> None:
        if self.heuristic is not None:
            self._take(self.heuristic.improve(min(self.bound, self.unsettled)))

    def _hurried(self) -> MilpOracle:
        if self.heuristic is None or not self.heuristic.can_prove:
            return self.oracle
        return MilpOracle(
            self.compiled, self.task.backend, self.task.clock.share(self.params.reply_share)
        )

    def _as_proven_reply(self, remapping: Remapping) -> Reply | None:
        values = complete(self.compiled, remapping, self.task.backend, self.task.clock)
        if values is None:
            return None
        self.relaxation.cut_off(values)
        return Reply(self.compiled, values, self.compiled.hotspots.at(values), proven=True)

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
