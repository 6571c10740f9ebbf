"""Solving the follower with a MILP solver: its best reply to one choice, on the model's rows."""

import math
from dataclasses import replace

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.bilevel.follower.pessimism import worst_for_leader
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.reply import Answer, Reply
from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import reaches, same_latency, tied_with
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp


def reply_at(compiled: CompiledModel, values: Floats, bound: float = -math.inf) -> Reply:
    """Return a point of the model as a reply that is not proven."""
    return Reply(
        compiled.remapping(values),
        compiled.leader_objective.at(values),
        compiled.follower_objective.at(values),
        round(compiled.migrations.at(values)),
        round(compiled.hotspots.at(values)),
        compiled.choice_in(values),
        compiled.follower_offset.at(values),
        bound,
    )


class MilpOracle:
    """Answers a leader's choice with the follower's optimum, under the tie rule."""

    def __init__(
        self,
        compiled: CompiledModel,
        backend: Backend,
        clock: Clock,
        nodes: int | None = None,
        *,
        pessimistic: bool = False,
    ) -> None:
        self.compiled, self.backend, self.clock, self.nodes = compiled, backend, clock, nodes
        self.pessimistic = pessimistic

    def promising_choice(self, picked: Flags) -> Solution:
        """Return the high point for these VMs, whose added variables the leader may adopt."""
        milp = self.compiled.selecting(self.compiled.high_point, picked)
        return self.backend.solve(milp, self.clock, nodes=self.nodes)

    def answer(
        self,
        picked: Flags,
        choice: dict[str, float],
        start: Remapping | None,
        cutoff: float,
        *,
        start_is_best: bool = False,
    ) -> Answer:
        """Solve the follower on its own rows, and then its tie on the rows of both levels."""
        compiled, point = self.compiled, self.compiled.point_of(picked, choice)
        if (picked & ~compiled.movable).any():
            return Answer(conclusive=True, bound=math.inf)
        own_problem = compiled.choosing(compiled.follower_problem, point)
        warm = Solution()
        if start is not None:
            warm = self.backend.solve(compiled.fixed_to(own_problem, start), self.clock)
        if start_is_best and warm.optimal:
            own = warm
        else:
            own = self.backend.solve(own_problem, self.clock, start=warm.values, nodes=self.nodes)
        if warm.objective < own.require_bounded().objective:
            own = replace(warm, bound=min(own.bound, warm.objective))
        if own.values is None:
            return Answer(conclusive=own.infeasible, bound=own.bound)
        cheapest, own = own.values, self._with_exact_objective(own)
        favourite = replace(reply_at(compiled, cheapest), cost=own.objective)

        best_replies = compiled.choosing(compiled.high_point, point).with_rows(
            [compiled.follower_objective.no_worse_than(own.objective)]
        )
        tie = self._break_tie(best_replies, cutoff)
        conclusive, values = own.optimal and tie.conclusive, tie.values
        if values is None and not tie.infeasible and self._keeps_leader_rows(cheapest):
            values = cheapest
        if values is None:
            return Answer(None, conclusive, favourite, own.bound)
        values = compiled.with_exact_latency(values)
        if not compiled.minimises_hotspots and self.pessimistic:
            values = self._coolest_of_worst(best_replies, values)
        elif not compiled.minimises_hotspots:
            value = compiled.leader_objective.at(values)
            cooler = self._least(compiled.hotspots, best_replies, value, values)
            values = values if cooler is None else cooler
        reply = replace(reply_at(compiled, values, own.bound), proven=conclusive)
        return Answer(reply, conclusive, favourite, own.bound)

    def keeping_circuits(self, reply: Reply) -> Reply:
        """Return a reply that is as good for both levels, and changes the fewest circuits."""
        compiled, old = self.compiled, self.compiled.pod.columns.circuits
        kept = len(old) - reply.remapping.pairing.missing(old)
        if self.pessimistic or kept == len(old):
            return reply
        point = compiled.point_of(reply.remapping.picked(compiled.pod), reply.choice)
        equals = compiled.choosing(compiled.high_point, point).with_rows(
            [
                compiled.follower_objective.no_worse_than(reply.cost),
                compiled.hotspots.at_most(reply.hotspots),
                (-compiled.kept_circuits).at_most(-kept - 1),
            ]
        )
        values = self._least(-compiled.kept_circuits, equals, reply.value)
        if values is None:
            return reply
        return replace(reply_at(compiled, values, reply.bound), proven=reply.proven)

    def _break_tie(self, best_replies: Milp, cutoff: float) -> Solution:
        if self.pessimistic:
            return worst_for_leader(self.compiled, best_replies, self.backend, self.clock)
        if math.isfinite(cutoff):
            best_replies = best_replies.with_rows([self.compiled.leader_objective.at_most(cutoff)])
        return self.backend.solve(best_replies, self.clock, nodes=self.nodes).require_bounded()

    def _least(
        self, aim: Linear, milp: Milp, value: float, start: Floats | None = None
    ) -> Floats | None:
        """Minimise a minor aim, while the leader's objective keeps this value."""
        leader, tidy = self.compiled.leader_objective, self.compiled.with_exact_latency
        milp = milp.with_rows([leader.no_worse_than(value)])
        found = minimise_in_order(
            milp, [aim], self.backend, self.clock, start=start, nodes=self.nodes, tidy=tidy
        ).values
        return found if found is not None and leader.at(found) <= tied_with(value) else None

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
        """Correct the solver's value where the follower minimises the latency: it may be low."""
        compiled = self.compiled
        if own.values is None or compiled.follower_objective.weights[compiled.latency] <= 0:
            return own
        exact = compiled.follower_objective.at(compiled.with_exact_latency(own.values))
        exact = exact if same_latency(exact, own.objective) else own.objective
        return Solution(own.values, exact, exact if own.optimal else own.bound)

    def _keeps_leader_rows(self, values: Floats) -> bool:
        return not self.compiled.high_point.violations(values)[~self.compiled.follower_rows].any()
