"""Solving the follower: its best reply to one leader's choice, on the model's rows."""

import math
from dataclasses import dataclass, field, replace

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.bilevel.follower.pessimism import worst_for_leader
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags, Floats
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.data.tolerances import reaches, same_latency, tied_with
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp


@dataclass(frozen=True, eq=False)
class Reply:
    """A point that keeps every row of the model, and a bound on the follower's objective."""

    compiled: CompiledModel
    values: Floats
    follower_bound: float
    proven: bool  # it is the follower's best, and the one that the tie rule names
    pessimistic: bool = False

    @property
    def value(self) -> float:
        return self.compiled.leader_objective.at(self.values)

    @property
    def rank(self) -> LeaderRank:
        counts = self.compiled.migrations, self.compiled.hotspots
        migrations, hotspots = (round(count.at(self.values)) for count in counts)
        return LeaderRank(self.value, migrations, hotspots, self.proven)

    def beats(self, other: "Reply | None") -> bool:
        return other is None or self.rank.beats(other.rank)

    def as_result(self, leader_bound: float = -math.inf) -> Result:
        compiled = self.compiled
        return Result(
            compiled.remapping(self.values),
            leader_bound=leader_bound,
            follower_bound=self.follower_bound + compiled.follower_offset.at(self.values),
            keeps_tie_rule=self.proven or not self.pessimistic,
            choice={
                compiled.variables[c].name: float(self.values[c]) for c in compiled.added_linking
            },
        )


@dataclass(frozen=True, eq=False)
class OracleAnswer:
    """`conclusive` without a reply proves that the choice has none, or none below the cut-off."""

    reply: Reply | None
    conclusive: bool
    follower: Solution = field(default_factory=Solution)  # on its own rows, before the tie


class MilpOracle:
    """Answers a leader's choice with the follower's optimum, under the tie rule."""

    def __init__(
        self, compiled: CompiledModel, backend: Backend, clock: Clock, *, pessimistic: bool = False
    ) -> None:
        self.compiled, self.backend, self.clock = compiled, backend, clock
        self.pessimistic = pessimistic

    @classmethod
    def of(cls, task: Task, movable: Flags | None = None) -> "MilpOracle":
        return cls(task.compiled(movable), task.backend, task.clock, pessimistic=task.pessimistic)

    def evaluate_selection(
        self, picked: Flags, *, cutoff: float = math.inf, nodes: int | None = None
    ) -> OracleAnswer:
        """Where the leader has further variables, they take their most promising values."""
        compiled = self.compiled
        if (picked & ~compiled.movable).any():
            return OracleAnswer(None, conclusive=True)
        milp = compiled.selecting(compiled.high_point, picked)
        if len(compiled.added_linking) == 0:
            if (milp.lower > milp.upper).any():
                return OracleAnswer(None, conclusive=True)
            return self.evaluate(milp.lower, cutoff=cutoff, nodes=nodes)
        guess = self.backend.solve(milp, self.clock, nodes=nodes)
        if guess.values is None:
            return OracleAnswer(None, guess.infeasible)
        return replace(self.evaluate(guess.values, cutoff=cutoff, nodes=nodes), conclusive=False)

    def evaluate(
        self,
        choice: Floats,
        *,
        cutoff: float = math.inf,
        start: Floats | None = None,
        nodes: int | None = None,
    ) -> OracleAnswer:
        """The reply to the `linking` columns of `choice`, if it costs the leader at most `cutoff`.

        First the follower's optimum, on its own rows. Then its tie, on the rows of both levels.
        """
        compiled = self.compiled
        own_problem = compiled.choosing(compiled.follower_problem, choice)
        own = self.backend.solve(own_problem, self.clock, start=start, nodes=nodes)
        if own.values is None:
            return OracleAnswer(None, own.infeasible, own)
        point, own = own.values, self._with_exact_objective(own)

        best_replies = compiled.choosing(compiled.high_point, choice).with_rows(
            [compiled.follower_objective.no_worse_than(own.objective)]
        )
        tie = self._break_tie(best_replies, cutoff, nodes)
        conclusive = own.optimal and tie.conclusive
        values = tie.values
        if values is None and not tie.infeasible and self._keeps_leader_rows(point):
            values = point
        if values is None:
            return OracleAnswer(None, conclusive, own)
        values = compiled.with_exact_latency(values)
        if not compiled.minimises_hotspots and self.pessimistic:
            values = self._coolest_of_worst(best_replies, values)
        elif not compiled.minimises_hotspots:
            values = self._least(compiled.hotspots, best_replies, values, nodes)
        reply = Reply(compiled, values, own.bound, conclusive, self.pessimistic)
        return OracleAnswer(reply, conclusive, own)

    def keeping_circuits(self, reply: Reply) -> Reply:
        """Of the replies that are as good for both levels, one that changes fewest circuits."""
        compiled, values = reply.compiled, reply.values
        if self.pessimistic or compiled.kept_circuits.at(values) == len(compiled.pod.circuits):
            return reply
        objectives = (compiled.follower_objective, compiled.hotspots)
        equals = compiled.choosing(compiled.high_point, values).with_rows(
            [objective.no_worse_than(objective.at(values)) for objective in objectives]
        )
        own = MilpOracle(compiled, self.backend, self.clock)
        return replace(reply, values=own._least(-compiled.kept_circuits, equals, values, 200))

    def _break_tie(self, best_replies: Milp, cutoff: float, nodes: int | None) -> Solution:
        if self.pessimistic:
            return worst_for_leader(self.compiled, best_replies, self.backend, self.clock)
        if math.isfinite(cutoff):
            best_replies = best_replies.with_rows([self.compiled.leader_objective.at_most(cutoff)])
        return self.backend.solve(best_replies, self.clock, nodes=nodes)

    def _least(self, objective: Linear, milp: Milp, values: Floats, nodes: int | None) -> Floats:
        """Improve a minor objective at no cost to the leader's."""
        leader = self.compiled.leader_objective
        milp = milp.with_rows([leader.no_worse_than(leader.at(values))]).minimising(objective)
        found = self.backend.solve(milp, self.clock, start=values, nodes=nodes)
        if found.values is None or found.objective >= objective.at(values):
            return values
        better = self.compiled.with_exact_latency(found.values)
        return better if leader.at(better) <= tied_with(leader.at(values)) else values

    def _coolest_of_worst(self, best_replies: Milp, values: Floats) -> Floats:
        compiled = self.compiled
        leader, hotspots = compiled.leader_objective, compiled.hotspots
        while True:
            cooler = best_replies.with_rows([hotspots.at_most(round(hotspots.at(values)) - 1)])
            found = worst_for_leader(compiled, cooler, self.backend, self.clock).values
            if found is None or not reaches(leader.at(found), leader.at(values)):
                return values
            values = compiled.with_exact_latency(found)

    def _with_exact_objective(self, own: Solution) -> Solution:
        """Where the follower minimises the latency, the solver's value may be slightly too low."""
        compiled = self.compiled
        if own.values is None or compiled.follower_objective.weights[compiled.latency] <= 0:
            return own
        exact = compiled.follower_objective.at(compiled.with_exact_latency(own.values))
        exact = exact if same_latency(exact, own.objective) else own.objective
        return Solution(own.values, exact, exact if own.optimal else own.bound)

    def _keeps_leader_rows(self, values: Floats) -> bool:
        return not self.compiled.high_point.violations(values)[~self.compiled.follower_rows].any()
