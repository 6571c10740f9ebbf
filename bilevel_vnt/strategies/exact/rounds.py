"""The loop of `exact`: relax, let the follower reply, cut, repeat."""

import math

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.formulation.milp import Linear, Row
from bilevel_vnt.instance.columns import Floats
from bilevel_vnt.plan.evaluation import Remapping, same_latency
from bilevel_vnt.strategies.completion import complete
from bilevel_vnt.strategies.exact.master import Master
from bilevel_vnt.strategies.exact.scout import Scout, Sighting
from bilevel_vnt.strategies.replies import Follower, Reply, just_below, reaches, tied_with
from bilevel_vnt.strategies.result import Result, trace
from bilevel_vnt.strategies.task import Task

_TIES_ONE_BY_ONE = 4  # selections; after them the master counts hot-spots, which is slow
_EASY_MIGRATIONS = 8
_NODES = 500  # for a master problem that need not be solved to the end
_REPLY_SHARE = 0.3  # of the time, so that one hard reply leaves the scout its turns


class Rounds:
    def __init__(
        self,
        task: Task,
        bound: float = -math.inf,
        best: Reply | None = None,
        scout: Scout | None = None,
    ) -> None:
        self.task, self.bound, self.best, self.scout = task, bound, best, scout
        self.sighted: bytes | None = None  # the scout's latest placement
        self.follower = Follower.of(task)
        self.program = self.follower.program
        self.master = Master(self.program, task.backend, task.clock)
        self.unsettled = math.inf  # the least that a choice without a proven reply might cost
        self.ties_proven = False
        self.history: list[tuple[float, float]] = []

    @property
    def value(self) -> float:
        return math.inf if self.best is None or not self.best.proven else self.best.value

    def run(self, sighting: Sighting | None = None) -> Result:
        self._take(sighting)
        ties = self._prove_value() and self.best is not None and self._settle_ties()
        bound = min(self.bound, self.unsettled)
        if self.best is None:
            result = Result(leader_bound=bound)
        else:
            result = self.follower.keeping_circuits(self.best).as_result(bound)
            result.ties_proven = ties and self.unsettled == math.inf
        result.details = {"rounds": len(self.history), "traces": self._traces()}
        return result

    def _take(self, sighting: Sighting | None) -> None:
        """The model checks the scout's plan, and replies itself where the scout has no proof."""
        if sighting is None:
            return
        remapping, seen = sighting.remapping, sighting.remapping.rack_of.tobytes()
        if sighting.proven and (seen != self.sighted or sighting.final):
            self._offer(self._as_proven_reply(remapping))
        elif seen != self.sighted:
            values = complete(self.program, remapping, self.task.backend, self.task.clock)
            if values is not None:
                self._offer(self._hurried().reply_to(values, start=values).reply)
        self.sighted = seen
        self.bound = max(self.bound, min(sighting.bound, self.value))
        if sighting.final and self.best is not None and same_latency(self.value, sighting.bound):
            self.ties_proven, self.unsettled = True, math.inf

    def _prove_value(self) -> bool:
        leader, migrations = self.program.leader_objective, self.program.migrations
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
        """The master may move any number of VMs for free, and that makes the reply hard."""
        assert point.values is not None
        if self.program.migrations.at(point.values) <= _EASY_MIGRATIONS:
            return point.values
        rows = [self._at_most(tied_with(point.objective))]
        found = self.master.solve(self.program.migrations, rows, nodes=_NODES)
        return point.values if found.values is None else found.values

    def _settle_ties(self) -> bool:
        """At the best value, look for fewer migrations, and then for fewer hot-spots."""
        migrations, hotspots = self.program.migrations, self.program.hotspots
        scout_helps = self.scout is not None and self.scout.can_prove
        if scout_helps and not self.ties_proven:
            self._let_scout()
        visits = 0
        while self.best is not None and not self.ties_proven:
            moves, hot = self.best.tie_breakers
            rows = [self._at_most(tied_with(self.value)), migrations.at_most(moves)]
            if visits < _TIES_ONE_BY_ONE or scout_helps:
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
        return self.program.leader_objective.at_most(value)

    def _next(self, objective: Linear, rows: list[Row]) -> Solution:
        sign = self.program.leader_sign
        self.history.append((sign * self.value, sign * self.bound))
        best, bound = (f"{x:.6g}" if np.isfinite(x) else "none" for x in self.history[-1])
        self.task.report(f"exact: round {len(self.history)}, best {best}, bound {bound}")
        return self.master.solve(objective, rows, hotspots=objective is self.program.hotspots)

    def _visit(self, values: Floats) -> None:
        remapping = self.scout and self.scout.best_reply(self.program.remapping(values))
        reply = self._as_proven_reply(remapping) if remapping else None
        if reply is None:
            verdict = self._hurried().reply_to(values, cutoff=tied_with(self.value))
            reply = verdict.reply
            if not verdict.conclusive:
                self.unsettled = min(self.unsettled, self.bound)
        self._offer(reply)
        self.master.rule_out(values)
        self._let_scout()

    def _let_scout(self) -> None:
        if self.scout is not None:
            self._take(self.scout.take_turn(min(self.bound, self.unsettled)))

    def _hurried(self) -> Follower:
        if self.scout is None or self.scout.search is None:
            return self.follower
        return Follower(self.program, self.task.backend, self.task.clock.share(_REPLY_SHARE))

    def _as_proven_reply(self, remapping: Remapping) -> Reply | None:
        values = complete(self.program, remapping, self.task.backend, self.task.clock)
        if values is None:
            return None
        self.master.rule_out(values)
        return Reply(self.program, values, self.program.hotspots.at(values), proven=True)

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
