"""The follower's best reply to one leader's choice, from the model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.milp import Linear, Milp, Row
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Flags, Floats
from bilevel_vnt.plan.evaluation import LATENCY_TOLERANCE, same_latency
from bilevel_vnt.strategies.pessimism import worst_for_leader
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


@dataclass(frozen=True, eq=False)
class Reply:
    """A point that keeps every row of the model, and a bound on the follower's objective."""

    program: Program
    values: Floats
    follower_bound: float
    proven: bool  # it is the follower's best, and the one that the tie rule names
    pessimistic: bool = False

    @property
    def value(self) -> float:
        return self.program.leader_objective.at(self.values)

    @property
    def tie_breakers(self) -> tuple[int, int]:
        program = self.program
        return round(program.migrations.at(self.values)), round(program.hotspots.at(self.values))

    def beats(self, other: "Reply | None") -> bool:
        """By the leader's order of preference; but a proven reply beats any that is not."""
        if other is None or self.proven != other.proven:
            return other is None or self.proven
        if same_latency(self.value, other.value):
            return self.tie_breakers < other.tie_breakers
        return self.value < other.value

    def as_result(self, leader_bound: float = -math.inf) -> Result:
        program = self.program
        added = program.linking[program.user_columns[program.linking]]
        return Result(
            program.remapping(self.values),
            leader_bound=leader_bound,
            follower_bound=self.follower_bound,
            keeps_tie_rule=self.proven or not self.pessimistic,
            choice={program.variables[c].name: float(self.values[c]) for c in added},
        )


@dataclass(frozen=True, eq=False)
class Verdict:
    """`conclusive` without a reply proves that the choice has none, or none below the cut-off."""

    reply: Reply | None
    conclusive: bool
    follower_point: Floats | None = None  # the follower's own solution, before the leader's rows


class Follower:
    def __init__(
        self, program: Program, backend: Backend, clock: Clock, *, pessimistic: bool = False
    ) -> None:
        self.program, self.backend, self.clock = program, backend, clock
        self.pessimistic = pessimistic

    @classmethod
    def of(cls, task: Task, movable: Flags | None = None) -> "Follower":
        return cls(task.program(movable), task.backend, task.clock, pessimistic=task.pessimistic)

    def reply_to_selection(
        self, picked: Flags, *, cutoff: float = math.inf, nodes: int | None = None
    ) -> Verdict:
        """Where the leader has further variables, they take their most promising values."""
        program = self.program
        if (picked & ~program.movable).any():
            return Verdict(None, conclusive=True)
        milp = program.selecting(program.high_point, picked)
        if not program.user_columns[program.linking].any():
            if (milp.lower > milp.upper).any():
                return Verdict(None, conclusive=True)
            return self.reply_to(milp.lower, cutoff=cutoff, nodes=nodes)
        guess = self.backend.solve(milp, self.clock, nodes=nodes)
        if guess.values is None:
            return Verdict(None, guess.infeasible)
        return replace(self.reply_to(guess.values, cutoff=cutoff, nodes=nodes), conclusive=False)

    def reply_to(
        self,
        choice: Floats,
        *,
        cutoff: float = math.inf,
        start: Floats | None = None,
        nodes: int | None = None,
    ) -> Verdict:
        """The reply to the `linking` columns of `choice`, if it costs the leader at most `cutoff`.

        First the follower's optimum, on its own rows. Then its tie, on the rows of both levels.
        """
        program = self.program
        own_problem = program.choosing(program.follower_problem, choice)
        own = self.backend.solve(own_problem, self.clock, start=start, nodes=nodes)
        if own.values is None:
            return Verdict(None, own.infeasible)
        point, own = own.values, self._with_exact_objective(own)

        best_replies = program.choosing(program.high_point, choice).with_rows(
            [no_worse(program.follower_objective, own.objective)]
        )
        tie = self._break_tie(best_replies, cutoff, nodes)
        conclusive = own.optimal and tie.conclusive
        values = tie.values
        if values is None and not tie.infeasible and self._keeps_leader_rows(point):
            values = point
        if values is None:
            return Verdict(None, conclusive, own.values)
        values = program.with_exact_latency(values)
        if not program.minimises_hotspots and self.pessimistic:
            values = self._coolest_of_worst(best_replies, values)
        elif not program.minimises_hotspots:
            values = self._least(program.hotspots, best_replies, values, nodes)
        reply = Reply(program, values, own.bound, conclusive, self.pessimistic)
        return Verdict(reply, conclusive, own.values)

    def keeping_circuits(self, reply: Reply) -> Reply:
        """Of the replies that are as good for both levels, one that changes fewest circuits."""
        program, values = reply.program, reply.values
        if self.pessimistic or program.kept_circuits.at(values) == len(program.pod.circuits):
            return reply
        objectives = (program.follower_objective, program.hotspots)
        equals = program.choosing(program.high_point, values).with_rows(
            [no_worse(objective, objective.at(values)) for objective in objectives]
        )
        own = Follower(program, self.backend, self.clock)
        return replace(reply, values=own._least(-program.kept_circuits, equals, values, 200))

    def _break_tie(self, best_replies: Milp, cutoff: float, nodes: int | None) -> Solution:
        if self.pessimistic:
            return worst_for_leader(self.program, best_replies, self.backend, self.clock)
        if math.isfinite(cutoff):
            best_replies = best_replies.with_rows([self.program.leader_objective.at_most(cutoff)])
        return self.backend.solve(best_replies, self.clock, nodes=nodes)

    def _least(self, objective: Linear, milp: Milp, values: Floats, nodes: int | None) -> Floats:
        """Improve a minor objective at no cost to the leader's."""
        leader = self.program.leader_objective
        milp = milp.with_rows([no_worse(leader, leader.at(values))]).minimising(objective)
        found = self.backend.solve(milp, self.clock, start=values, nodes=nodes)
        if found.values is None or found.objective >= objective.at(values):
            return values
        better = self.program.with_exact_latency(found.values)
        return better if leader.at(better) <= tied_with(leader.at(values)) else values

    def _coolest_of_worst(self, best_replies: Milp, values: Floats) -> Floats:
        program = self.program
        leader, hotspots = program.leader_objective, program.hotspots
        while True:
            cooler = best_replies.with_rows([hotspots.at_most(round(hotspots.at(values)) - 1)])
            found = worst_for_leader(program, cooler, self.backend, self.clock).values
            if found is None or not reaches(leader.at(found), leader.at(values)):
                return values
            values = program.with_exact_latency(found)

    def _with_exact_objective(self, own: Solution) -> Solution:
        """Where the follower minimises the latency, the solver's value may be slightly too low."""
        program = self.program
        if own.values is None or program.follower_objective.weights[program.latency] <= 0:
            return own
        exact = program.follower_objective.at(program.with_exact_latency(own.values))
        exact = exact if same_latency(exact, own.objective) else own.objective
        return Solution(own.values, exact, exact if own.optimal else own.bound)

    def _keeps_leader_rows(self, values: Floats) -> bool:
        return not self.program.high_point.violations(values)[~self.program.follower_rows].any()


def no_worse(objective: Linear, value: float) -> Row:
    whole = value == round(value) and not (objective.weights % 1).any()
    return objective.at_most(value if whole else value + 1e-8 * abs(value))


def tied_with(value: float) -> float:
    """The largest value of the leader's objective that counts as equal to this one."""
    return value + LATENCY_TOLERANCE * abs(value)


def just_below(value: float) -> float:
    """If no point reaches this, the value is the best. Half the tolerance is left for rounding."""
    return value - LATENCY_TOLERANCE / 2 * abs(value) if math.isfinite(value) else value


def reaches(bound: float, value: float) -> bool:
    """Whether a lower bound proves a value the best."""
    return bound >= value or (bool(np.isfinite(bound)) and same_latency(bound, value))
