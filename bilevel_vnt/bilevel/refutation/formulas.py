"""A system's rows and objectives as formulas of a placement's measures, under each completion.

Formulas are linear in *features*. The first features are the measures. Each later one is a gauge:
the highest of some linear forms of the features before it. Equal forms are stated once, so what no
completion changes is computed once.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.measures import ONE
from bilevel_vnt.matrix.milp import Linear
from bilevel_vnt.matrix.system import Completions, System

Form = tuple[tuple[int, float], ...]  # features and their weights


class Gauge(NamedTuple):
    floors: tuple[Form, ...]
    lowest: float
    whole: bool  # it is rounded up


@dataclass(frozen=True, eq=False)
class Level:
    """By completion: the forms that must be at most 0, and the aims."""

    checks: dict[Form, set[int]]  # with the completions that each one binds
    aims: list[list[Form]]


class Formulas:
    def __init__(self, system: System, completions: Completions) -> None:
        self.system, self.completions = system, completions
        self.gauges: dict[Gauge, int] = {}  # with the feature of each
        self.least, self.most = system.measures.least.tolist(), system.measures.most.tolist()
        self._feature, self._factor = system.terms_under(completions)
        self._varies = np.ptp(self._feature, axis=0) + np.ptp(self._factor, axis=0) > 0
        self._floor_rows = defaultdict[int, list[int]](list)
        for row, column in enumerate(system.gauges.floor_of.tolist()):
            self._floor_rows[column].append(row)

    def of_follower(self) -> Level:
        """Return the follower's rows, and its cost."""
        return self._level(self.system.follower_rows, [self.system.cost])

    def of_both_levels(self) -> Level:
        """Return all rows, and the cost, the leader's value and the hot-spots under them."""
        system = self.system
        return self._level(
            system.follower_rows | True, [system.cost, system.value, system.hotspots]
        )

    def span(self, form: Form) -> tuple[float, float]:
        """Return the least and the most that a form can be."""
        ends = [sorted((w * self.least[f], w * self.most[f])) for f, w in form]
        return sum(end[0] for end in ends), sum(end[1] for end in ends)

    def _level(self, binds: Flags, aims: list[Linear]) -> Level:
        system, milp, sign = self.system, self.system.milp, self.system.gauges.sign
        self._binds, self._stated = binds, sign == 0  # a level has floors of its own
        rows = [
            (*milp.row(row)[:2], system.limits[row])
            for row in self._floor_rows[NOBODY]
            if binds[row] and math.isfinite(system.limits[row])
        ]
        for column in np.intersect1d(np.flatnonzero(sign), milp.matrix[binds].indices).tolist():
            most = milp.upper[column] if sign[column] > 0 else -milp.lower[column]
            if math.isfinite(most):
                rows.append(
                    (np.array([column]), 1.0 * sign[[column]], most + LOAD_TOLERANCE * abs(most))
                )
        checks = defaultdict[Form, set[int]](set)
        for columns, weights, limit in rows:
            for completions in self._alike(columns):
                form = self._form(completions[0], columns, weights, -limit)
                if self.span(form)[1] > 0:
                    checks[form].update(completions)
        return Level(checks, [self._aim(aim) for aim in aims])

    def _aim(self, aim: Linear) -> list[Form]:
        columns, forms = np.flatnonzero(aim.weights), dict[int, Form]()
        for completions in self._alike(columns):
            form = self._form(completions[0], columns, aim.weights[columns], aim.constant)
            forms |= dict.fromkeys(completions, form)
        return [forms[completion] for completion in range(len(forms))]

    def _alike(self, columns: Ints) -> list[list[int]]:
        """Group the completions under which these columns are the same. State their gauges."""
        for column in columns[~self._stated[columns]].tolist():
            if not self._stated[column]:
                self._state(column)
        if len(varying := columns[self._varies[columns]]) == 0:
            return [list(range(len(self._feature)))]
        groups = defaultdict(list)
        keys = np.hstack([self._feature[:, varying], self._factor[:, varying]])
        for completion, key in enumerate(keys):
            groups[key.tobytes()].append(completion)
        return list(groups.values())

    def _form(self, completion: int, columns: Ints, weights: Floats, constant: float) -> Form:
        terms = defaultdict(float, {ONE: float(constant)})
        features, factors = self._feature[completion, columns], self._factor[completion, columns]
        for feature, weight in zip(features.tolist(), (weights * factors).tolist(), strict=True):
            terms[feature] += weight
        return tuple(sorted(term for term in terms.items() if term[1]))

    def _state(self, column: int) -> None:
        """Make a gauge of the system a feature under each completion, or a constant."""
        system, milp, sign = self.system, self.system.milp, int(self.system.gauges.sign[column])
        whole, floors, used = bool(milp.integer[column]), [], [np.zeros(0, np.int64)]
        lowest = float(milp.lower[column] if sign > 0 else -milp.upper[column])
        for number in (row for row in self._floor_rows[column] if self._binds[row]):
            columns, weights, _, limit = milp.row(number)
            others, size = columns != column, abs(weights[columns == column][0])
            limit = system.limits[number] if whole else limit
            floors.append((columns[others], weights[others] / size, -limit / size))
            used.append(columns[others])
        for alike in self._alike(np.concatenate(used)):
            forms = [self._form(alike[0], *floor) for floor in floors]
            feature, factor = self._feature_of(forms, lowest, whole)
            self._feature[alike, column], self._factor[alike, column] = feature, sign * factor
        self._stated[column] = True
        self._varies[column] = np.ptp(self._feature[:, column]) or np.ptp(self._factor[:, column])

    def _feature_of(self, floors: list[Form], lowest: float, whole: bool) -> tuple[int, float]:
        """Return the gauge with these floors, as a feature times a factor."""
        spans = np.array([(lowest, lowest), *map(self.span, floors)])
        spans = np.ceil(spans) if whole else spans
        least, most = spans.max(axis=0).tolist()
        if least == most:
            return ONE, least
        live = dict.fromkeys(
            f for f, span in zip(floors, spans[1:], strict=True) if span[1] > least
        )
        gauge = Gauge(tuple(live), least, whole)
        if gauge not in self.gauges:
            self.gauges[gauge] = len(self.least)
            self.least.append(least)
            self.most.append(most)
        return self.gauges[gauge], 1.0
