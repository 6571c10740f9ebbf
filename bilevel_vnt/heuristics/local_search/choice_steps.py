"""The neighbourhood of a *choice*: the leader's added variables that the follower sees."""

from contextlib import suppress

import numpy as np

from bilevel_vnt.bilevel.leader_bound import load_relaxation
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats, sum_by
from bilevel_vnt.errors import ModelError, SolverError
from bilevel_vnt.heuristics.local_search.params import ChoiceParams
from bilevel_vnt.matrix.changes import Kind
from bilevel_vnt.matrix.milp import Linear, Row, row_numbers


class ChoiceSteps:
    """It proposes choices near a *point*, which has a value for every column of the changes."""

    def __init__(self, task: Task, params: ChoiceParams, random: np.random.Generator) -> None:
        assert task.changes is not None
        self.task, self.params, self.random = task, params, random
        self.changes = changes = task.changes
        milp, self.columns = changes.milp, changes.linking
        self.lower, self.upper = milp.lower[self.columns], milp.upper[self.columns]
        self.whole, self.is_open = milp.integer[self.columns], self.lower < self.upper
        self.price = changes.leader_objective.weights[self.columns]
        self._terms = milp.matrix[:, self.columns]
        of_the_reply = ~changes.added | changes.follower_columns
        self._reply_rows = milp.rows_touching(of_the_reply)
        relaxed = load_relaxation(changes, task.rules)
        single = np.isin(changes.kind, (Kind.PLACE, Kind.CIRCUIT))
        self._relaxed = relaxed.only_rows(~relaxed.rows_touching(single))
        self._own_rules = relaxed.only_rows(~relaxed.rows_touching(of_the_reply))

    def loosest(self) -> Floats:
        """Return the values that leave the follower the most room, whatever the leader's rules."""
        eases = -self._terms[self._reply_rows].sign().sum(axis=0)
        end = np.where(eases > 0, self.upper, self.lower)
        return np.where(np.isfinite(end), end, np.clip(0.0, self.lower, self.upper))

    def cheaper(self, point: Floats, count: int) -> Floats | None:
        """Step the `count` priced variables that save the most for the rows that they break."""
        steps = self._savings(point, count)
        return self._stepped(point, steps) if steps.any() else None

    def any_step(self, point: Floats) -> Floats | None:
        """Step a few variables at random. It favours steps that rule out the present reply."""
        params, random = self.params, self.random
        side = random.choice([-1.0, 1.0], len(self.columns))
        steps = self._steps(point, side)
        steps = np.where(steps != 0, steps, self._steps(point, -side))
        odds = (steps != 0) * np.where(self._harm(point, steps) > 0, params.blocking_odds, 1.0)
        count = min(random.geometric(params.single_step_share), int(np.count_nonzero(odds)))
        if count == 0:
            return None
        chosen = random.choice(len(odds), count, replace=False, p=odds / odds.sum())
        steps = np.where(np.isin(np.arange(len(steps)), chosen), steps, 0.0)
        if self.price @ steps > 0 and random.random() < params.swap_share:
            steps = np.where(steps != 0, steps, self._savings(point, count))
        return self._stepped(point, steps)

    def nearest_allowed(self, point: Floats, wanted: Floats) -> Floats | None:
        """Return the choice nearest to `wanted` that the relaxation allows, or None.

        It keeps the values in which `wanted` differs from the point.
        """
        columns, kept = self.columns, wanted != point[self.columns]
        milp, distances = self._relaxed.fixing(columns[kept], wanted[kept]).with_columns(
            len(columns), np.inf, integer=False
        )
        rows = [
            Row([column, distance], [side, -1.0], upper=side * value)
            for column, distance, value in zip(columns, distances, wanted, strict=True)
            for side in (1.0, -1.0)
        ]
        span = self._span(point)
        harm = sum(self._harm(point, self._steps(point, side)) for side in (1.0, -1.0))
        weights = np.zeros(milp.width)
        weights[distances] = (harm + self.params.least_harm) * self._noise() / span
        milp = milp.with_rows(rows).minimising(Linear(weights))
        with suppress(ModelError, SolverError):
            found = self.task.exact_backend.solve(milp, self.task.clock, nodes=self.params.nodes)
            return None if found.values is None else found.values[columns] + 0.0
        return None

    def _savings(self, point: Floats, count: int) -> Floats:
        steps = self._steps(point, -np.sign(self.price))
        worth = np.abs(self.price * steps) / (self._harm(point, steps) + 1e-9) * self._noise()
        steps[np.argsort(-worth, kind="stable")[count:]] = 0.0
        return steps

    def _stepped(self, point: Floats, steps: Floats) -> Floats | None:
        after = point.copy()
        after[self.columns] += steps
        wanted = after[self.columns]
        if self._own_rules.violations(after).any():
            return self.nearest_allowed(point, wanted)
        return wanted

    def _steps(self, point: Floats, side: Floats | float) -> Floats:
        """Return a step to that side for each variable. Its size is random on a log scale."""
        now, span = point[self.columns], self._span(point)
        decimal = 10.0 ** np.floor(np.log10(span * self.params.resolution))
        grid = np.where(self.whole, 1.0, decimal)
        size = grid * (span / grid) ** self.random.random(len(now))
        after = np.clip(np.round((now + side * size) / grid) * grid, self.lower, self.upper)
        return np.where(side == 0, 0.0, after - now)

    def _span(self, point: Floats) -> Floats:
        """Return each variable's range, or for an unbounded one a stand-in that grows with it."""
        span, unit = self.upper - self.lower, self.changes.milp.magnitude[self.columns]
        around = 2 * np.maximum(np.abs(point[self.columns]), unit)
        return np.where(self.is_open & np.isfinite(span), span, around)

    def _harm(self, point: Floats, steps: Floats) -> Floats:
        """Return how far each step alone breaks the rows on the reply, in shares of the step."""
        milp, terms = self.changes.milp, self._terms
        slack = np.where(self._reply_rows, milp.row_upper - milp.matrix @ point, np.inf)
        rise = terms.data * steps[terms.indices]
        excess = np.maximum(rise - np.maximum(slack[row_numbers(terms)], 0.0), 0.0)
        shares = np.divide(excess, rise, out=np.zeros(len(rise)), where=rise > 0)
        return sum_by(terms.indices, shares, len(steps))

    def _noise(self) -> Floats:
        return 1.0 + self.params.noise * self.random.random(len(self.columns))
