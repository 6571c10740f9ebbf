"""`rebalance` on the model that counts VMs by flavour.

Its LP bounds are nearly tight, but a solver is slow to find a plan for one aim at a time. It is
quick to find the fewest moves within limits on the other two aims, or to rule those limits out.
"""

import math

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution, counts_things, rounded_up
from bilevel_vnt.bilevel.lexicographic import InOrder
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.matrix.flavour_model import FlavourModel
from bilevel_vnt.matrix.milp import Milp

_FIRST_MARGIN = 0.05  # above the LP's latency, as a share of it
_TIMEOUTS = 2  # so many solves may run out of time before the latency is left for later
_SLACK = 0.5  # of its time, by which a solver that counts in whole seconds may stop early


class FlavourSearch:
    """It keeps its best point and its bounds from one call to the next."""

    def __init__(self, model: FlavourModel, budgets: Budgets, backend: Backend) -> None:
        self.model, self.backend = model, backend
        self.milp = model.within(budgets.latency, budgets.migrations)
        self.cost, self.value, self.migrations = model.aims
        self._is_a_count = counts_things(self.milp.minimising(self.cost))
        self.values: Floats | None = None
        self.bound = -math.inf  # on the follower's objective
        self._seconds, self._timeouts = math.inf, 0  # for each solve; of the solves so far
        self._ruled_out: dict[float, float] = {}  # by cost, a value that no point is below
        self._is_settled = False  # no point of as low a cost is faster, or moves fewer VMs

    @property
    def is_coolest(self) -> bool:
        return self.values is not None and not self._beats_the_best(self.bound)

    @property
    def outcome(self) -> InOrder:
        return InOrder(self.values, self.bound, self.is_coolest and self._is_settled)

    def improve(self, clock: Clock, seconds: float) -> bool:
        """Work on each aim, with so many seconds for a solve. True if more time might help.

        Where the cost is the hot-spots, it first looks for a plan with as few as the LP has.
        """
        self._seconds, self._timeouts = seconds, 0
        problem = self.milp.minimising(self.cost)
        if self.bound == -math.inf:
            self.bound = rounded_up(problem, self._solve(problem.relaxed(), clock).bound)
        if math.isfinite(bound := self.bound) and self.cost.same_as(self.model.hotspots):
            self._settle(bound, clock)
            if self.is_coolest and self.bound == bound:
                return self._timeouts > 0
        if self.bound < math.inf and not self.is_coolest:
            found = self._solve(problem, clock, self.values)
            self.bound = max(self.bound, found.bound)
            if self._beats_the_best(found.objective):
                self._adopt(found)
        if self.values is not None and not self._is_settled:
            self._settle(self.cost.at(self.values), clock)
        return self._timeouts > 0

    def start_from(self, rack_of: Ints, clock: Clock) -> None:
        """Adopt a placement that is no worse than the best point so far."""
        fixed = self.model.fixed_to(self.milp, rack_of)
        self._adopt(self.backend.solve(fixed.minimising(self.cost), clock))

    def _solve(self, milp: Milp, clock: Clock, start: Floats | None = None) -> Solution:
        clock = clock.share(at_most=self._seconds)
        found = self.backend.solve(milp, clock, start=start)
        self._timeouts += clock.remaining < _SLACK * self._seconds and not found.conclusive
        return found

    def _beats_the_best(self, cost: float) -> bool:
        best = math.inf if self.values is None else self.cost.at(self.values)
        return cost < best - 0.5 if self._is_a_count else not reaches(cost, best)

    def _adopt(self, found: Solution) -> None:
        if found.values is not None:
            self.values, self._is_settled = self.model.with_exact_latency(found.values), False

    def _settle(self, cost: float, clock: Clock) -> None:
        """Find the least value of the leader's at this cost, and the fewest moves for both."""
        milp = self.milp.with_rows([self.cost.no_worse_than(cost)])
        most_timeouts = self._timeouts + _TIMEOUTS
        low = (
            self._ruled_out.get(cost)
            or self._solve(milp.minimising(self.value).relaxed(), clock).bound
        )
        best = None if self._beats_the_best(cost) else self.values
        if not math.isfinite(low):
            self.bound += low == math.inf and best is None  # then the cost is a count
            return
        high = math.inf if best is None else self.value.at(best)
        step = max(_FIRST_MARGIN * abs(low), self.model.quickest_move)
        # No plan is below `ruled_out`. None was found below `low`, though time may have run out.
        ruled_out, has_fewest = low, False
        while not (reaches(low, high) and has_fewest) and self._timeouts < most_timeouts:
            at_the_end = reaches(low, high)
            limit = tied_with(high) if at_the_end else min(low + step, just_below(high))
            limit = math.inf if best is None and step > self.model.longest_time else limit
            problem = milp.with_rows([self.value.at_most(limit)]).minimising(self.migrations)
            found = self._solve(problem, clock, best if at_the_end else None)
            point = None if found.values is None else self.model.with_exact_latency(found.values)
            if point is not None and (at_the_end or self.value.at(point) < just_below(high)):
                best, high, has_fewest = point, self.value.at(point), found.optimal
                step = math.inf if found.optimal else step  # next, try to rule out all below it
            else:
                low, step = max(low, limit), 2 * step
                ruled_out = max(ruled_out, limit) if found.infeasible else ruled_out
            if at_the_end or limit == math.inf == high:
                break
        self._ruled_out[cost] = ruled_out
        if best is None:
            self.bound += ruled_out == math.inf
        else:
            self.values, self._is_settled = best, has_fewest and reaches(ruled_out, high)
