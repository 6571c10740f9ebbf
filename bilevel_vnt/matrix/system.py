"""The changed model as rows over a placement's measures, and which of its columns are formulas."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.matching import all_pairings
from bilevel_vnt.data.port_relief import ROUNDING
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, tolerated
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.gauges import Gauges, find_gauges
from bilevel_vnt.matrix.measures import ONE, Measures
from bilevel_vnt.matrix.milp import Linear, Row, row_numbers
from bilevel_vnt.matrix.projection import TwoLevels, without_reals
from bilevel_vnt.matrix.substitution import without_equations

_MOST_SETTINGS = 4_096  # of the free columns
_MOST_OPTIONS = 256  # of one linking variable


class Completions(NamedTuple):
    """What a reply decides beside the placement. Each pairing goes with each setting."""

    pairings: Ints  # pairings × racks × ports: the partners, or NOBODY
    settings: Floats  # a row of values of the free columns for each


class System:
    """The user's rows, and Eqs. 7 and 13–16. Every row reads A · x ≤ limit.

    A column is a measure, a circuit or its traffic or bandwidth, a gauge, or else *free*: no
    formula gives its value. Free real variables are eliminated, unless that takes too many rows.
    """

    def __init__(self, changes: Changes, *, pessimistic: bool = False) -> None:
        self.changes, self.measures, self._pessimistic = changes, Measures(changes), pessimistic
        c, milp = self.measures.columns, changes.milp

        def columns(*shape: int) -> Ints:
            nonlocal milp
            milp, new = milp.with_columns(math.prod(shape), np.inf, integer=False)
            return new.reshape(shape)

        racks, narrow = len(c.rack_ids), c.most_partners * c.has_narrow_circuits
        self._time, self._electrical = columns(c.channels.free), columns(2, racks)  # out and in
        self._offered = columns(2, racks, c.most_partners)  # the traffic with each port's partner
        self._bandwidth, self._spill = columns(racks, narrow), columns(2, racks, narrow)
        self.measure_of = self._measure_of_each_column(milp.width)

        def widened(values: Any) -> Any:
            return np.pad(values, (0, milp.width - changes.milp.width))

        self._added = widened(changes.added) & (self.measure_of == NOBODY)
        self._follower_columns = widened(changes.follower_columns)
        aims = [*changes.objectives, changes.hotspots]
        aims = [Linear(widened(aim.weights), aim.constant) for aim in aims]
        owners = self._added, self._follower_columns, changes.follower_rows
        milp, aims = without_equations(milp, aims, *owners)
        built_in = self._definitions()
        sizes = np.pad(milp.row_size, (0, len(built_in)))  # their limits have the tolerance in them
        follower_rows = np.append(changes.follower_rows, np.ones(len(built_in), dtype=bool))
        as_written = TwoLevels(
            replace(milp.with_rows(built_in), row_size=sizes), follower_rows, aims
        )
        self._is_open = self._added | widened(np.isin(changes.kind, (Kind.HOT, Kind.LATENCY)))
        self._is_open[self._spill] = True

        self._take(as_written)
        reals = self.free[(self._added & ~milp.integer)[self.free]]
        if len(reals) and (projected := without_reals(as_written, reals)):
            self._take(projected)
            if not self.milp.integer[self.free].all():
                self._take(as_written)

    @cached_property
    def completions(self) -> Completions | None:
        """Every way to complete a placement; None if there are too many."""
        if (settings := self._settings()) is None:
            return None
        c = self.measures.columns
        maximal = c.pairs_all_racks or not self._may_want_a_free_port()
        pairings = all_pairings(tuple(c.ports.tolist()), maximal=maximal)
        return None if pairings is None else Completions(self._allowed(pairings), settings)

    def _settings(self) -> Floats | None:
        """Return the free columns' values that keep the follower's rows on them alone, or one."""
        milp, free, settings = self.milp, self.free, np.zeros((1, 0))
        lower, upper = milp.lower[free], milp.upper[free]
        if not (milp.integer[free].all() and (upper - lower < _MOST_SETTINGS).all()):
            return None
        own = self.follower_rows & ~milp.rows_touching(~np.isin(range(milp.width), free))
        rows = milp.matrix[own][:, free].toarray()
        least = np.minimum(rows * lower, rows * upper)
        for done in range(1, len(free) + 1):
            values = np.arange(lower[done - 1], upper[done - 1] + 1)
            if len(settings) * len(values) > _MOST_SETTINGS:
                return None
            settings = np.column_stack(
                [settings.repeat(len(values), axis=0), np.tile(values, len(settings))]
            )
            sums = settings @ rows[:, :done].T + least[:, done:].sum(axis=1)
            possible = (sums <= self.limits[own]).all(axis=1)
            settings = settings[possible if possible.any() else slice(1)]
        return settings

    def _may_want_a_free_port(self) -> bool:
        """Tell whether one more circuit could make a reply worse, or better for a pessimist."""
        changes, ports = self.changes, self.changes.hot[:, 1:].ravel()
        is_minded = changes.leader_objective.weights[ports].any()
        is_minded |= np.isin(changes.milp.matrix.indices, ports).any()
        return bool((changes.kind == Kind.CIRCUIT).any() or (self._pessimistic and is_minded))

    def _allowed(self, pairings: Ints) -> Ints:
        """Return those that keep the follower's rows on circuits alone, or else just one."""
        changes = self.changes
        circuits = np.flatnonzero(changes.kind == Kind.CIRCUIT)
        own = self.follower_rows & ~self.milp.rows_touching(
            ~np.isin(range(self.milp.width), circuits)
        )
        sums = self.milp.matrix[own][:, circuits] @ self._paired(pairings, circuits).T
        possible = (sums <= self.limits[own, None]).all(axis=0)
        return pairings[possible if possible.any() else slice(1)]

    def _paired(self, pairings: Ints, circuits: Ints) -> Floats:
        """Return pairings × circuits: the values of these columns."""
        rack, other = self.changes.first[circuits], self.changes.second[circuits]
        return 1.0 * (pairings[:, rack] == other[:, None]).any(axis=2)

    @property
    def terms(self) -> float:
        """About how many terms its formulas have. Infinite if a variable has too many values."""
        spans = (self.milp.upper - self.milp.lower)[self.changes.linking]
        if self.completions is None or (spans > _MOST_OPTIONS).any():
            return math.inf
        return math.prod(map(len, self.completions)) * (self.milp.matrix.nnz + self.milp.width)

    def terms_under(self, completions: Completions) -> tuple[Ints, Floats]:
        """Return completions × columns: each column but the gauges as a measure times a factor."""
        measures, changes, milp = self.measures, self.changes, self.milp
        partner = completions.pairings.repeat(len(completions.settings), axis=0)
        racks, known = np.arange(measures.racks)[:, None], self.measure_of != NOBODY
        measure = np.tile(np.where(known, self.measure_of, ONE), (len(partner), 1))
        fixed = np.clip(0.0, milp.lower, milp.upper)
        factor = np.tile(np.where(known, 1.0, fixed), (len(partner), 1))
        circuits = np.flatnonzero(changes.kind == Kind.CIRCUIT)
        factor[:, circuits] = self._paired(partner, circuits)
        factor[:, self.free] = np.tile(completions.settings, (len(completions.pairings), 1))
        measure[:, self._offered[0]] = np.where(
            partner == NOBODY, ONE, measures.traffic[racks, partner]
        )
        measure[:, self._offered[1]] = np.where(
            partner == NOBODY, ONE, measures.traffic[partner, racks]
        )
        factor[:, self._offered] = (partner != NOBODY)[:, None]
        if self._spill.size:
            c = measures.columns
            factor[:, self._bandwidth] = np.minimum(
                c.bandwidth_between(racks, partner), c.bandwidth.sum()
            )
        return measure, factor

    def _measure_of_each_column(self, width: int) -> Ints:
        changes, measures, measure_of = self.changes, self.measures, np.full(width, NOBODY)
        measure_of[np.flatnonzero(changes.kind == Kind.PLACE)] = measures.place
        measure_of[changes.linking], measure_of[changes.load] = measures.choice, measures.load
        measure_of[self._time], measure_of[self._electrical] = measures.time, measures.electrical
        return measure_of

    def _definitions(self) -> list[Row]:
        """Return the built-in rows that the user has left in place."""
        changes, most, rows = self.changes, self.measures.most, []
        capacity = tolerated(changes.pod.columns.capacity)
        for at in map(tuple, np.argwhere(~changes.lifted.capacity)):  # Eq. 7
            rows.append(Row([changes.load[at]], 1.0, upper=capacity[at]))
        hot_above = changes.lifted.hot_above(changes.pod)
        hot_above[:, 2:] += ROUNDING * changes.pod.columns.bandwidth.sum()
        for at in np.ndindex(self._spill.shape):
            columns = [self._offered[at], self._bandwidth[at[1:]], self._spill[at]]
            rows.append(Row(columns, [1.0, -1.0, -1.0], upper=0.0))
        for rack, k in np.argwhere(np.isfinite(hot_above)).tolist():  # Eqs. 15, 13 and 14
            columns, weights = [changes.load[rack, k]], [1.0]
            if k >= 2:
                offered, spill = self._offered[k - 2, rack], self._spill[k - 2, rack]
                columns = [self._electrical[k - 2, rack], *offered, *spill]
                weights = [1.0] + [-1.0] * len(offered) + [1.0] * len(spill)
            hot, big_m = changes.hot[rack, max(0, k - 1)], 2 * most[self.measure_of[columns[0]]]
            if big_m > 0:
                rows.append(Row([*columns, hot], [*weights, -big_m], upper=hot_above[rack, k]))
        slack = 1 - LOAD_TOLERANCE * changes.milp.integer[changes.latency]
        for time in self._time.tolist():  # Eq. 16
            rows.append(Row([time, changes.latency], [slack, -1.0], upper=0.0))
        return rows

    def _take(self, problem: TwoLevels) -> None:
        """Take these rows and aims, and sort their open columns into gauges and free ones."""
        self.milp, self.follower_rows, (self.cost, self.value, self.hotspots) = problem
        milp, written = self.milp, len(self._added)
        totals = 0, milp.width - written  # the columns that a projection has added
        self.limits = milp.row_upper + LOAD_TOLERANCE * milp.row_size
        self.measure_of = np.pad(self.measure_of[:written], totals, constant_values=NOBODY)
        in_use = np.any([aim.weights for aim in problem.aims], axis=0)
        in_use[milp.matrix.indices] = True
        is_open = np.pad(self._is_open, totals, constant_values=True)
        of_follower = np.append(self._follower_columns, self.cost.weights[written:] != 0)
        self.gauges, self.free = self._gauges_among(
            is_open & in_use & (milp.lower != milp.upper), np.pad(self._added, totals), of_follower
        )

    def _gauges_among(
        self, is_open: Flags, added: Flags, of_follower: Flags
    ) -> tuple[Gauges, Ints]:
        """Return the gauges and the free columns. Freeing an integer may make others gauges."""
        milp, free = self.milp, np.zeros_like(is_open)
        own = milp.only_rows(self.follower_rows).matrix
        # What the follower pays for is at its least in every best reply, whatever the leader wants.
        paid = of_follower & (self.cost.weights != 0)
        aims = self.cost, Linear(self.value.weights * ~paid), self.hotspots
        may_push = self.follower_rows[row_numbers(milp.matrix)] | ~paid[milp.matrix.indices]
        while True:
            gauges = find_gauges(milp, is_open & ~free, added, aims, may_push)
            sign = gauges.sign
            held = np.isfinite(np.where(sign > 0, milp.lower, milp.upper)) | ~of_follower
            held[own.indices[sign[own.indices] * own.data < 0]] = True  # by the follower's own rows
            left = is_open & ~free & ((sign == 0) | ~held)
            if not left.any():
                return gauges, np.flatnonzero(free)
            in_turn = left & added & milp.integer, left & added, left & milp.integer, left
            free |= next(some for some in in_turn if some.any())
