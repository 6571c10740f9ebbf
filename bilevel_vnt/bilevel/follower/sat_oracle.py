"""Solving the follower with CP-SAT: its best reply to one choice, on a pod of any size."""

import math
from collections.abc import Callable
from dataclasses import replace

from bilevel_vnt.backends.cp_sat.boolean_model import Assignment, BooleanModel, Budget
from bilevel_vnt.backends.cp_sat.whole_costs import WholeCosts
from bilevel_vnt.bilevel.bisection import lowest_value
from bilevel_vnt.bilevel.evaluator import Choice, Evaluator
from bilevel_vnt.bilevel.follower.sat_problem import Aim, SatProblem
from bilevel_vnt.bilevel.reply import Answer, Reply
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.tolerances import (
    LOAD_TOLERANCE,
    just_below,
    reaches,
    tied_with,
    up_to_rounding,
)

Polish = Callable[[Remapping], Remapping]  # a heuristic's attempt at a better reply


class SatOracle:
    """First it minimises the follower's cost, and then it breaks the tie."""

    def __init__(
        self,
        problem: SatProblem,
        evaluator: Evaluator,
        choice: Choice,
        budget: Budget,
        polish: Polish | None = None,
    ) -> None:
        self.problem, self.evaluator, self.choice = problem, evaluator, choice
        self.budget, self.polish = budget, polish
        self._costs = WholeCosts.of(problem.cost.linear.terms)
        self._favourite: Reply | None = None  # the cheapest so far, on the follower's rows alone
        self._reply: Reply | None = None  # as cheap, and it keeps the leader's rows too

    def answer(self, start: Remapping | None, cutoff: float, *, pessimistic: bool) -> Answer:
        """Return the reply. `start` is kept unless another is better. See Answer for `cutoff`."""
        if start is not None:
            self._keep_if_cheaper(start)
        has_floors = any(floor.terms for floor in self.problem.cost.floors)
        bound = self._cheapest_with_floors() if has_floors else self._cheapest()
        if (favourite := self._favourite) is None:
            return Answer(None, conclusive=bound == math.inf, bound=bound)
        bound = min(bound, favourite.cost)
        self._reply = self._as_cheap(favourite.remapping)
        proven = conclusive = False
        if bound == favourite.cost:
            proven, conclusive = self._break_tie(cutoff, pessimistic=pessimistic)
        reply = self._reply and replace(self._reply, bound=bound, proven=proven)
        return Answer(reply, conclusive, favourite, bound)

    @property
    def _cost(self) -> float:
        return math.inf if self._favourite is None else self._favourite.cost

    def _cheapest(self) -> float:
        """Minimise a linear cost, and return a bound on it."""
        cost = self.problem.cost
        floor = max(floor.constant for floor in cost.floors)
        rest = cost.linear.constant + floor
        found = self._minimise(self.problem.follower.model, self._costs.below(self._cost - rest))
        if found.values is not None:
            self._keep_if_cheaper(self._remapping(found), polish=True)
        bound = max(found.bound * self._costs.unit + rest, cost.linear.least + floor)
        return self._cost if found.conclusive and self._is_as_claimed(found, cost) else bound

    def _cheapest_with_floors(self) -> float:
        """Minimise a cost such as hot-spots + latency, and return a bound on it.

        It goes through the trade-off: the least linear part, the lowest floor with that, and again
        under a cap that would make up for a higher linear part.
        """
        cost, costs, base = self.problem.cost, self._costs, self.problem.follower.model
        floors, constant = Aim(floors=cost.floors), cost.linear.constant
        least, linear = max(floor.least for floor in cost.floors), cost.linear.least

        def within(limit: float, most: float) -> tuple[Assignment, float]:
            model = base.copy()
            floors.add_limit(model, limit)
            found = self._minimise(model, most)
            if found.values is None:
                return found, math.inf
            self._keep_if_cheaper(self._remapping(found), polish=True)
            return found, max(floor.at(found) for floor in cost.floors)

        def with_this_linear_part(limit: float) -> float | None:
            found, highest = within(limit, costs.up_to(linear - constant))
            return None if found.values is None and not found.conclusive else highest

        while (cap := just_below(self._cost - linear)) >= least and not reaches(
            linear + least, self._cost
        ):
            found, highest = within(cap, costs.below(self._cost - least - constant))
            if not found.conclusive:
                return linear + least
            if found.values is None:
                break
            linear = cost.linear.at(found)
            cutoff = just_below(self._cost - linear)
            floor = lowest_value(least, highest, with_this_linear_part, cutoff, _resolution(floors))
            if not (floor > cutoff or reaches(floor, self._cost - linear)):
                return linear + least
            linear += max(costs.unit, _resolution(floors))
        return self._cost

    def _break_tie(self, cutoff: float, *, pessimistic: bool) -> tuple[bool, bool]:
        """Look among the cheapest replies for the one that the tie rule names.

        Returns whether that is proven, and whether the answer is conclusive.
        """
        value, pieces = self.problem.value, self.problem.value.pieces
        if self._reply is None:
            first = self._within(math.inf if pessimistic else cutoff)
            if self._reply is None:
                return False, first is not None
        if pessimistic:
            highest = max(piece.most for piece in pieces)

            def at_least(limit: float) -> float | None:
                return None if self._value > cutoff else self._at_least(-limit)

            floor = lowest_value(-highest, -self._value, at_least, resolution=_resolution(value))
            proven = reaches(floor, -self._value)
            return proven, proven or self._value > cutoff
        least = max(piece.least for piece in pieces)
        floor = lowest_value(least, self._value, self._within, cutoff, _resolution(value))
        proven = reaches(floor, self._value)
        return proven, proven or floor > cutoff

    @property
    def _value(self) -> float:
        assert self._reply is not None
        return self._reply.value

    def _within(self, limit: float) -> float | None:
        """Find a cheapest reply whose value is at most the limit. See `lowest_value`."""
        model = self.problem.both_levels.copy()
        self.problem.value.add_limit(model, limit)
        found = self._among_cheapest(model)
        if found.values is None:
            return math.inf if found.conclusive else None
        reply = self._best_of(self._remapping(found), 1.0)
        if reply is None or not reaches(limit, reply.value):
            return None
        stalled = self._reply is not None and reply.value >= self._value
        self._reply = reply
        return None if stalled else reply.value

    def _at_least(self, limit: float) -> float | None:
        """Find a cheapest reply whose value is at least the limit, and return minus its value.

        CP-SAT may reach the limit by raising a variable that is only bounded from below. Such a
        reply is cut off.
        """
        if self._value >= limit:
            return -self._value
        model, setters = self.problem.both_levels.copy(), []
        for piece in self.problem.value.pieces:
            if piece.most >= limit:
                setters.append(model.new_literal())
                model.add_at_least(piece.terms, limit - piece.constant, setters[-1:])
        model.add_clause(*setters)
        while (found := self._among_cheapest(model)).values is not None:
            remapping = self.problem.follower.remapping(found)
            reply = self._best_of(remapping, -1.0)
            if reply is not None and reply.value > self._value:
                self._reply = reply
                if reaches(reply.value, limit):
                    return -reply.value
            decisions = self.problem.follower.literals_of(remapping)
            model.add_clause(*(~each if found[each] else each for each in decisions))
        return math.inf if found.conclusive else None

    def _among_cheapest(self, model: BooleanModel) -> Assignment:
        """Find a reply that is as cheap as the favourite, or prove that there is none.

        Minimising the cost refutes far sooner than a row on it.
        """
        cost, most = self.problem.cost_in_both, up_to_rounding(self._cost)
        if any(floor.terms for floor in cost.floors):
            cost.add_limit(model, most)
        rest = cost.linear.constant + max(floor.least for floor in cost.floors)
        return self._minimise(model, self._costs.up_to(most - rest))

    def _minimise(self, model: BooleanModel, at_most: float) -> Assignment:
        known = self._reply or self._favourite
        hint = () if known is None else self.problem.follower.literals_of(known.remapping)
        return model.minimise(self._costs.costs, self.budget, at_most=at_most, hint=hint)

    def _remapping(self, found: Assignment) -> Remapping:
        remapping = self.problem.follower.remapping(found)
        if not self.evaluator.wants_coolest_circuits:
            return remapping
        return with_cool_pairing(self.evaluator.pod, remapping.rack_of, remapping.pairing)

    def _keep_if_cheaper(self, remapping: Remapping, *, polish: bool = False) -> None:
        """Keep it, or its polished form if that is as cheap: single moves spare solves."""
        for each in [remapping, *([self.polish(remapping)] if polish and self.polish else [])]:
            reply = self.evaluator.reply(each, self.choice, follower_alone=True)
            if reply is not None and reply.cost <= self._cost:
                self._favourite = reply

    def _as_cheap(self, remapping: Remapping) -> Reply | None:
        reply = self.evaluator.reply(remapping, self.choice)
        return reply if reply is not None and reply.cost <= up_to_rounding(self._cost) else None

    def _best_of(self, remapping: Remapping, sign: float) -> Reply | None:
        """Return it or its polished form, whichever has the lower value times `sign`."""
        both = [remapping, *([self.polish(remapping)] if self.polish else [])]
        replies = filter(None, map(self._as_cheap, both))
        return min(replies, key=lambda reply: sign * reply.value, default=None)

    def _is_as_claimed(self, found: Assignment, cost: Aim) -> bool:
        """Tell whether the evaluator has confirmed what CP-SAT found, if it found anything."""
        if found.values is None:
            return True
        claimed = max(piece.at(found) for piece in cost.pieces)
        return self._cost <= tied_with(claimed) + _resolution(cost)


def _resolution(aim: Aim) -> float:
    sizes = (abs(w) for part in (aim.linear, *aim.floors) for w in part.terms.values() if w)
    return LOAD_TOLERANCE * min(sizes, default=1.0)
