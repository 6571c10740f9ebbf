"""`rebalance` on the model that counts VMs by flavour.

Its LP bounds are nearly tight, but a solver is slow to find a plan for one aim at a time. It is
quick to find the fewest moves within limits on the other two aims, or to rule those limits out.
"""

import math

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution, rounded_up
from bilevel_vnt.bilevel.lexicographic import InOrder
from bilevel_vnt.data.columns import Floats, Ints
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.matrix.flavour_model import FlavourModel

_FIRST_MARGIN = 0.05  # above the LP's latency, as a share of it
_SHARE = 0.5  # of the time left, for one solve


class FlavourSearch:
    """It keeps its best point and its bounds from one call to the next."""

    def __init__(self, model: FlavourModel, budgets: Budgets, backend: Backend) -> None:
        self.model, self.backend = model, backend
        self.milp = model.within(budgets.latency, budgets.migrations)
        self.cost, self.value, self.migrations = model.aims
        self.values: Floats | None = None
        self.bound = -math.inf  # on the follower's objective
        self._is_settled = False  # no point of as low a cost is faster, or moves fewer VMs

    @property
    def is_coolest(self) -> bool:
        return self.values is not None and reaches(self.bound, self.cost.at(self.values))

    @property
    def outcome(self) -> InOrder:
        return InOrder(self.values, self.bound, self.is_coolest and self._is_settled)

    def try_the_lp_bound(self, clock: Clock) -> None:
        """Look for a plan with as many hot-spots as the LP has, and else for the fewest."""
        problem = self.milp.minimising(self.cost)
        self.bound = rounded_up(problem, self.backend.solve(problem.relaxed(), clock).bound)
        if math.isfinite(self.bound) and self.model.rules.complete:
            self._settle(self.bound, clock.share(_SHARE))
            if self.values is None:
                self._lower_the_cost(clock)

    def start_from(self, rack_of: Ints, clock: Clock) -> None:
        """Adopt a placement, if it is the first or is cheaper."""
        fixed = self.model.fixed_to(self.milp, rack_of)
        self._offer(self.backend.solve(fixed.minimising(self.cost), clock))

    def finish(self, clock: Clock, share: float) -> None:
        """Spend that share of the time on the cost, and the rest on the other aims."""
        if not self.is_coolest:
            self._lower_the_cost(clock.share(share))
        if self.values is not None and not self._is_settled:
            self._settle(self.cost.at(self.values), clock)

    def _lower_the_cost(self, clock: Clock) -> None:
        found = self.backend.solve(self.milp.minimising(self.cost), clock, start=self.values)
        self.bound = max(self.bound, found.bound)
        self._offer(found)

    def _offer(self, found: Solution) -> None:
        if found.values is not None and (
            self.values is None or found.objective < just_below(self.cost.at(self.values))
        ):
            self.values, self._is_settled = self.model.with_exact_latency(found.values), False

    def _settle(self, cost: float, clock: Clock) -> None:
        """Find the least value of the leader's at this cost, and the fewest moves for both."""
        milp = self.milp.with_rows([self.cost.no_worse_than(cost)])
        low = self.backend.solve(milp.minimising(self.value).relaxed(), clock).bound
        if not math.isfinite(low):
            self.bound += low == math.inf and self.values is None  # then the cost is a count
            return
        best = self.values
        high = math.inf if best is None else self.value.at(best)
        step = max(_FIRST_MARGIN * abs(low), self.model.quickest_move)
        # No plan is below `ruled_out`. None was found below `low`, though time may have run out.
        ruled_out, has_fewest = low, False
        while not (reaches(low, high) and has_fewest) and not clock.expired:
            at_the_end = reaches(low, high)
            limit = tied_with(high) if at_the_end else min(low + step, just_below(high))
            limit = math.inf if best is None and step > self.model.longest_time else limit
            problem = milp.with_rows([self.value.at_most(limit)]).minimising(self.migrations)
            own_clock = clock if at_the_end else clock.share(_SHARE)
            found = self.backend.solve(problem, own_clock, start=best if at_the_end else None)
            point = None if found.values is None else self.model.with_exact_latency(found.values)
            if point is not None and (at_the_end or self.value.at(point) < just_below(high)):
                best, high, has_fewest = point, self.value.at(point), found.optimal
                step = math.inf if found.optimal else step  # next, try to rule out all below it
            else:
                low, step = max(low, limit), 2 * step
                ruled_out = max(ruled_out, limit) if found.infeasible else ruled_out
            if at_the_end or limit == math.inf == high:
                break
        if ruled_out == math.inf and best is None:
            self.bound += 1
        self.values, self._is_settled = best, has_fewest and reaches(ruled_out, high)
