"""What every back end shares: scaling before the solver, and an exact check after it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock, now
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.errors import UnboundedError
from bilevel_vnt.matrix.milp import Milp, Row, no_good_cut
from bilevel_vnt.matrix.scaling import Scaled


@dataclass(frozen=True)
class BackendSettings:
    """The user's options for the solver. None leaves a choice to us."""

    gap: float | None = None
    threads: int | None = None
    seed: int | None = None
    log: bool = False
    native: Mapping[str, Any] = field(default_factory=dict)  # under the solver's own names


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, if any, and a value that no point can beat."""

    values: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    unbounded: bool = False  # then the point is any one

    def require_bounded(self) -> "Solution":
        """Return it, for a problem that is unbounded only if the user's own is."""
        if self.unbounded:
            raise UnboundedError
        return self

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf

    @property
    def optimal(self) -> bool:
        return self.values is not None and self.bound >= self.objective

    @property
    def conclusive(self) -> bool:
        return self.optimal or self.infeasible


INFEASIBLE = Solution(bound=math.inf)


@dataclass(frozen=True, eq=False)
class Request:
    """One run of a solver. `start` and `nodes` are hints, which a solver may pass over."""

    milp: Milp
    clock: Clock
    start: Floats | None = None
    nodes: int | None = None


class Backend(ABC):
    name: str

    def __init__(self, settings: BackendSettings) -> None:
        self.settings = settings
        self.runs, self.seconds = 0, 0.0  # so far, in the solver

    @abstractmethod
    def run(self, request: Request) -> Solution:
        """Solve a scaled problem with at least one free column, and no offset.

        Report `bound` equal to `objective` only for a proven optimum, and INFEASIBLE only on
        proof. Raise UnboundedError if it is unbounded and SolverError if the solver failed.
        """

    def solve(
        self, milp: Milp, clock: Clock, *, start: Floats | None = None, nodes: int | None = None
    ) -> Solution:
        """Solve within the clock, or within about `nodes` branch-and-bound nodes.

        A solver accepts rows that are off by 1e-7 or so, and our tolerance is 1e-9.
        A point that breaks a row of binaries by that standard is cut off, and we solve again.
        Where a point keeps a row only by an integer that is not quite whole, we branch on that.
        An unbounded problem gives any point and no bound, since it may be a mere relaxation.
        """
        while True:
            try:
                solution = self._solve_once(Request(milp, clock, start, nodes))
            except UnboundedError:
                found = self.solve(replace(milp, cost=0 * milp.cost), clock, nodes=nodes)
                if found.values is None:
                    return INFEASIBLE if found.infeasible else Solution()
                objective = float(milp.cost @ found.values + milp.offset)
                return Solution(found.values, objective, unbounded=True)
            cuts = [] if solution.values is None else _cuts_against(milp, solution.values)
            if not cuts:
                return solution
            if clock.expired:
                return Solution(bound=solution.bound)
            milp = milp.with_rows(cuts)

    def unbounded_or_infeasible(self, request: Request) -> Solution:
        milp = request.milp
        if not milp.cost.any():
            return INFEASIBLE
        any_point = self.run(replace(request, milp=replace(milp, cost=0 * milp.cost)))
        if any_point.values is not None:
            raise UnboundedError
        return INFEASIBLE if any_point.infeasible else Solution()

    def _solve_once(self, request: Request) -> Solution:
        milp = request.milp
        scaled = Scaled.of(milp)
        if scaled is None:
            return INFEASIBLE
        if scaled.milp.matrix.shape[0] == 0:
            raw = _without_rows(scaled.milp)
        elif request.clock.expired:
            return Solution()
        else:
            scaled.require_visible()
            self.runs += 1
            start = None if request.start is None else scaled.to_solver(request.start)
            started = now()
            try:
                raw = self.run(replace(request, milp=scaled.milp, start=start))
            finally:
                self.seconds += now() - started

        bound = rounded_up(milp, scaled.objective_from_solver(raw.bound))
        if raw.values is None:
            return Solution(bound=bound)
        values = scaled.from_solver(raw.values)
        if (column := scaled.leaned_on(raw.values)) is not None:
            return self._branch(request, column, float(values[column]), bound)
        objective = float(milp.cost @ values + milp.offset)
        return Solution(values, objective, objective if raw.optimal else min(bound, objective))

    def _branch(self, request: Request, column: int, value: float, bound: float) -> Solution:
        milp = request.milp
        parts = (
            milp.fixing([column], value),
            milp.bounded([column], upper=value - 1),
            milp.bounded([column], lower=value + 1),
        )
        found = [self.solve(part, request.clock, nodes=request.nodes) for part in parts]
        best = min(found, key=lambda solution: solution.objective)
        bound = max(bound, min(solution.bound for solution in found))
        return replace(best, bound=min(bound, best.objective))


def _without_rows(milp: Milp) -> Solution:
    idle = np.clip(0.0, milp.lower, milp.upper)
    values = np.where(milp.cost > 0, milp.lower, np.where(milp.cost < 0, milp.upper, idle))
    if not np.isfinite(values).all():
        raise UnboundedError
    objective = float(milp.cost @ values)
    return Solution(values, objective, objective)


def counts_things(milp: Milp) -> bool:
    """Tell whether the objective moves in whole steps."""
    used = milp.cost != 0
    return bool(milp.integer[used].all() and not (milp.cost[used] % 1).any())


def rounded_up(milp: Milp, bound: float) -> float:
    """An objective that counts things cannot stop between whole numbers."""
    if math.isfinite(bound) and counts_things(milp):
        return math.ceil(bound - milp.offset - 1e-5) + milp.offset
    return bound


def _cuts_against(milp: Milp, values: Floats) -> list[Row]:
    """Return a cut for each row that its binaries break, whatever its other columns do.

    One of the binaries that push it over must change.
    """
    violation = milp.violations(values)
    free, cuts = milp.lower < milp.upper, []
    for number in np.flatnonzero(violation).tolist():
        row, side = milp.row(number), np.sign(violation[number])
        others = (free & ~milp.binary)[row.columns]
        if others.any():
            columns, weights = row.columns[others], side * row.coefficients[others]
            eased = values.copy()
            eased[columns] = np.where(weights > 0, milp.lower[columns], milp.upper[columns])
            alone = milp.only_rows(np.array([number]))
            if not (np.isfinite(eased[columns]).all() and side * alone.violations(eased)[0] > 0):
                continue
        pushing = (side * row.coefficients > 0) == (values[row.columns] > 0.5)
        columns = row.columns[pushing & free[row.columns] & ~others]
        cuts.append(no_good_cut(columns, values[columns]))
    return cuts
