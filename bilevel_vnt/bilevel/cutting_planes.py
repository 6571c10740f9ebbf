"""The bilevel optimum by cuts on the model: relax, let the follower reply, cut, and repeat.

A no-good cut removes the choice that was just answered. A deviation cut removes every placement
that the same reply refutes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.high_point import HighPointRelaxation, require_countable
from bilevel_vnt.bilevel.refutation.deviation_cuts import DeviationCuts
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import just_below, reaches, same_latency, tied_with
from bilevel_vnt.matrix.milp import Linear, Row


@dataclass(frozen=True)
class CuttingPlaneParams:
    on_the_model: bool = True
    """Whether the back end solves the follower as well."""
    deviations: bool = True
    """Whether replies become deviation cuts."""
    one_by_one: int = 6
    """Choices that get only a no-good cut. The relaxation need count no hot-spots until then."""
    easy_migrations: int = 8
    """A selection of more VMs is first traded for a smaller one, whose reply is easier."""
    round_nodes: int | None = None
    """The node limit of each round's relaxation."""
    nodes: int = 500
    """The node limit of that trade, which need not be solved to the end."""
    reply_share: float = 0.3
    """Of the time left, for one reply by CP-SAT, so that a hard one leaves the search its turns."""


class CuttingPlanes:
    def __init__(self, task: Task, params: CuttingPlaneParams = CuttingPlaneParams()) -> None:
        self.task, self.params = task, params
        self.follower = Follower(task, on_the_model=params.on_the_model)
        self.compiled = task.compiled()
        require_countable(self.compiled, "exact")
        self.relaxation = HighPointRelaxation(self.compiled, task.backend, task.clock)
        self.best: Reply | None = None
        self.bound = -math.inf
        self.unsettled = math.inf  # the least that a choice without a proven reply might cost
        self.history: list[tuple[float, float]] = []
        self._visits, self._in_conflict, self._last_round = 0, False, math.inf
        self._most_migrations = params.easy_migrations
        self._given: Reply | None = None

    @property
    def value(self) -> float:
        return math.inf if self.best is None or not self.best.proven else self.best.value

    def run(
        self, best: Reply | None = None, bound: float = -math.inf, last_round: float = math.inf
    ) -> Result:
        """Go on from a plan and a bound that are known. The plan's reply need not be proven."""
        self.bound, self._last_round = max(self.bound, bound), last_round
        if self.task.start is not None and not self.history:
            self._take(self.task.evaluator.reply(self.task.start))
        self._take(best)
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        bound = min(self.bound, self.unsettled)
        if self.best is None:
            result = Result(leader_bound=bound)
        else:
            if ties or self.best is not best:
                self.best = self.follower.keeping_circuits(self.best)
            result = self.best.as_result(bound)
            result.ties_proven = ties and self.unsettled == math.inf
        result.details = {"rounds": len(self.history), "traces": self._traces()}
        return result

    def _take(self, reply: Reply | None) -> None:
        """Adopt another method's plan, and solve its reply if that is not proven."""
        last, self._given = self._given, reply
        if reply is None or (last is not None and last.rank == reply.rank):
            return
        picked, start = reply.remapping.picked(self.task.pod), reply.remapping
        if not reply.proven:
            answer = self.follower.answer(picked, reply.choice, start=start, budget=self._budget())
            self._offer(answer.reply)
        else:
            self._offer(reply)
            if self.compiled.minimises_hotspots:  # or a cooler reply may tie with this one
                self.relaxation.cut_off(self.compiled.point_of(picked, reply.choice))

    def _prove_value(self) -> bool:
        """Answer the relaxation's optimum until its bound is met, or until the levels conflict."""
        leader, migrations = self.compiled.leader_objective, self.compiled.migrations
        while not (reaches(self.bound, self.value) or self._in_conflict):
            point = self._next(leader, [self._at_most(just_below(self.value))])
            stalled = same_latency(point.bound, self.bound)
            self.bound = max(self.bound, min(point.bound, self.value))
            if point.values is None or reaches(self.bound, self.value):
                return reaches(self.bound, self.value)
            self._visit(self._with_few_migrations(point))
            # Many choices share this bound. Small ones leave the follower least room to spoil it.
            while stalled and not (reaches(self.bound, self.value) or self._in_conflict):
                point = self._next(migrations, [self._at_most(tied_with(self.bound))])
                if point.values is None:
                    break
                self._visit(point.values)
        return self._refute_the_rest()

    def _refute_the_rest(self) -> bool:
        """Answer any better point until none is left. That is far quicker than finding the best."""
        migrations = self.compiled.migrations
        while not reaches(self.bound, self.value):
            rows = [
                self._at_most(just_below(self.value)),
                migrations.at_most(self._most_migrations),
            ]
            if (point := self._next(self.compiled.total([]), rows)).values is not None:
                self._visit(point.values)
            elif not point.infeasible:
                return False
            elif self._most_migrations < migrations.constant:
                self._most_migrations *= 2
            else:
                self.bound = self.value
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
        patience = self._visits + self.params.one_by_one // 2
        while self.best is not None:
            _, moves, hot, _ = self.best.rank
            rows = [self._at_most(tied_with(self.value)), migrations.at_most(moves)]
            if self._visits < patience and not self._in_conflict:
                point = self._next(migrations, rows)
            else:
                point = self._next(migrations, [rows[0], migrations.at_most(moves - 1)])
                if point.infeasible:
                    point = self._next(hotspots, [*rows, hotspots.at_most(hot - 1)])
            if point.values is None:
                return point.infeasible
            self._visit(point.values)
        return True

    def _at_most(self, value: float) -> Row:
        return self.compiled.leader_objective.at_most(value)

    def _next(self, objective: Linear, rows: list[Row]) -> Solution:
        if len(self.history) >= self._last_round:
            return Solution()
        sign = self.compiled.leader_sign
        self.history.append((sign * self.value, sign * self.bound))
        best, bound = (f"{x:.6g}" if np.isfinite(x) else "none" for x in self.history[-1])
        text = f"exact: round {len(self.history)}, best {best}, bound {bound}"
        self.task.report(text)
        counting = self._in_conflict or objective is self.compiled.hotspots
        return self.relaxation.solve(
            objective, rows, hotspots=counting, nodes=self.params.round_nodes
        )

    def _visit(self, values: Floats) -> None:
        """Let the follower answer a relaxed solution, and cut that off."""
        compiled, self._visits = self.compiled, self._visits + 1
        cutoff = math.inf if self.task.pessimistic else tied_with(self.value)
        picked, choice, best = compiled.picked(values), compiled.choice_in(values), self.best
        known = None
        if best is not None and best.proven and best.choice == choice:
            known = (
                best.remapping if (best.remapping.picked(self.task.pod) == picked).all() else None
            )
        answer = self.follower.answer(
            picked,
            choice,
            start=known,
            cutoff=cutoff,
            budget=self._budget(),
            start_is_best=known is not None,
        )
        if not answer.conclusive:
            self.unsettled = min(self.unsettled, self.bound)
        self._offer(answer.reply)
        self.relaxation.cut_off(values)
        reply, claimed = answer.reply or answer.favourite, compiled.leader_objective.at(values)
        refutes = answer.reply is None or not reaches(claimed, answer.reply.value)
        if reply and refutes and self.params.deviations and self._visits > self.params.one_by_one:
            self._deviation_cuts.add(reply)
            self.relaxation.whole, self._in_conflict = self._deviation_cuts.milp, True

    @cached_property
    def _deviation_cuts(self) -> DeviationCuts:
        return DeviationCuts(self.task, self.compiled, self.relaxation.whole)

    def _budget(self) -> Budget:
        share = 1.0 if self.params.on_the_model else self.params.reply_share
        return Budget(self.task.clock.share(share))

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
