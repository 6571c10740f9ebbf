"""A deviation as rows of the high-point relaxation: no reply costs more than its deviation does.

The deviation's loads and traffic are polynomials in `stays`. Each gauge of it gets columns that can
reach its true value and no more, so the solver cannot make the deviation look dearer than it is.
"""

from collections.abc import Callable

import numpy as np

from bilevel_vnt.bilevel.change_evaluator import ChangeEvaluator
from bilevel_vnt.bilevel.refutation.batch_evaluator import BatchEvaluator
from bilevel_vnt.bilevel.refutation.formulas import Form, Formulas, Gauge, Level
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.matrix.big_m import useful_ranges
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.matrix.row_builder import NOISE, RowBuilder, Sum
from bilevel_vnt.matrix.system import Completions


class DeviationCuts:
    """`milp` is the relaxation with the cuts so far. A cut adds columns to it as well as rows."""

    def __init__(self, task: Task, compiled: CompiledModel, milp: Milp) -> None:
        self.task, self.system, self.compiled = task, task.system, compiled
        aims = np.array([compiled.follower_objective.weights, compiled.leader_objective.weights])
        falling = compiled.follower_columns & (aims >= 0).all(axis=0)
        self._rows = RowBuilder(milp, useful_ranges(compiled.high_point, falling, falling & False))
        self._pairs = self.system.measures.linked_pairs()
        self._monomials = self._monomials_of_the_choice()
        own = Sum.of(compiled.follower_objective)
        self._cost, self._step = own + self._offsets_apart(), self._rows.step(own)

    @property
    def milp(self) -> Milp:
        return self._rows.built()

    def add(self, reply: Reply) -> None:
        """Add the deviation that sends the picked VMs where this reply does, under its circuits."""
        if (completion := self._completion(reply)) is None:
            return
        formulas, rows = Formulas(self.system, completion), self._rows
        polynomials = self._measures_under(self._targets(reply, formulas))
        deviation = _Deviation(formulas, polynomials, self._monomials, rows)
        follower, cost = formulas.of_follower(), self._cost
        dearer = cost - deviation.at_most(follower.aims[0][0])
        rows.at_most_zero(dearer, unless=deviation.broken(follower))

        # A pessimist's reply that is no cheaper than its deviation is no better for the leader.
        if self.task.pessimistic and len(self.system.free) == 0 and (step := self._step):
            both, value = formulas.of_both_levels(), Sum.of(self.compiled.leader_objective)
            no_better = rows.variable()
            rows.at_most_zero(deviation.at_least(both.aims[1][0]) - value, unless=[1.0 - no_better])
            no_cheaper = cost + step - deviation.at_most(both.aims[0][0])
            rows.at_most_zero(no_cheaper, unless=[no_better, *deviation.broken(both)])

    def _monomials_of_the_choice(self) -> list[Sum]:
        """Return 1, each `stays`, each linking variable's rise, and each linked pair's product."""
        changes, compiled, rows = self.system.changes, self.compiled, self._rows
        stays = [Sum({}, 1.0) if c == NO_COLUMN else Sum({c: 1.0}) for c in compiled.stays.tolist()]
        rises = [
            Sum({compiled.column_of[id(changes.variables[c])]: 1.0}, -changes.milp.lower[c])
            for c in changes.linking
        ]
        products = [rows.variable() for _ in self._pairs]
        for both, (vm, peer) in zip(products, self._pairs.tolist(), strict=True):
            for row in (both - stays[vm], both - stays[peer], stays[vm] + stays[peer] - both - 1):
                rows.at_most_zero(row)
        return [Sum({}, 1.0), *stays, *rises, *products]

    def _offsets_apart(self) -> Sum:
        """The model and the changes may set different parts of the follower's objective aside."""
        changes, offset = self.system.changes, self.system.changes.follower_offset
        weights = offset.weights[np.append(changes.stays, changes.linking)].tolist()
        parts = (weight * own for weight, own in zip(weights, self._monomials[1:], strict=False))
        least = float(offset.weights[changes.linking] @ changes.milp.lower[changes.linking])
        return Sum.of(self.compiled.follower_offset) - Sum.total(parts, offset.constant + least)

    def _completion(self, reply: Reply) -> Completions | None:
        """Return the reply's circuits, with its values of the variables that are no formulas."""
        free, evaluator = self.system.free, self.task.evaluator
        pairing = reply.remapping.pairing.table(self.system.measures.columns.most_partners)
        if len(free) == 0 or not isinstance(evaluator, ChangeEvaluator):
            return Completions(pairing[None], np.zeros((1, 0)))
        values = evaluator.values(reply.remapping, reply.choice, follower_alone=True)
        return None if values is None else Completions(pairing[None], values[None, free])

    def _targets(self, reply: Reply, formulas: Formulas) -> Ints:
        """Return the reply's racks, and for each VM that stays the rack that would suit it best."""
        changes, rack_of, c = self.system.changes, reply.remapping.rack_of, self.task.pod.columns
        vms, racks, linking = len(rack_of), len(c.rack_ids), changes.linking
        chosen = changes.choosing(changes.milp, reply.choice).lower[linking]
        placement = np.append(rack_of, chosen - changes.milp.lower[linking]).astype(np.int16)
        moved = np.tile(placement[:, None, None], (vms, racks))
        moved[np.arange(vms), np.arange(vms)] = np.arange(racks)
        evaluator = BatchEvaluator(formulas, pessimistic=False)
        cost = evaluator.verdicts(moved.reshape(len(moved), -1)).cost.reshape(vms, racks)
        load = rack_loads(self.task.pod, rack_of) + c.demand[:, None]
        fullness = (load / np.maximum(c.capacity, 1e-9 * load + 1e-300)).max(axis=2)
        best = np.lexsort((fullness, cost, c.home[:, None] == np.arange(racks)), axis=1)[:, 0]
        return np.where(rack_of == c.home, best, rack_of)

    def _measures_under(self, targets: Ints) -> Floats:
        """Return measures × monomials, by interpolation from where none, one or two VMs stay."""
        home, choices = self.task.pod.columns.home, len(self.system.changes.linking)
        singles = np.eye(len(home) + choices, dtype=bool)
        ones = np.vstack([np.zeros(len(singles), bool), singles, singles[self._pairs].any(axis=1)])
        points = np.where(ones, np.append(home, [1] * choices), np.append(targets, [0] * choices))
        values = self.system.measures.of(points.T.astype(np.int16))
        values[:, 1:] -= values[:, :1]
        values[:, 1 + len(singles) :] -= values[:, 1 + self._pairs].sum(axis=2)
        return values


class _Deviation:
    """The formulas of one deviation, as sums over the relaxation's columns."""

    def __init__(
        self, formulas: Formulas, polynomials: Floats, monomials: list[Sum], rows: RowBuilder
    ) -> None:
        self._formulas, self._polynomials, self._monomials = formulas, polynomials, monomials
        self._rows, self._stated = rows, dict[tuple[int, object], Sum]()

    def at_most(self, form: Form) -> Sum:
        """Return a sum that can rise to the form's value, and no further."""
        return self._sum(form, self._up_to)

    def at_least(self, form: Form) -> Sum:
        """Return a sum that can fall to the form's value, and no further."""
        return self._sum(form, self._down_to)

    def broken(self, level: Level) -> list[Sum]:
        """Return a flag for each row that the deviation may break, which is 1 only if it does."""
        checks = map(self.at_most, level.checks)
        return [self._rows.flag_if_positive(row) for row in checks if self._rows.most(row) > 0]

    def _sum(self, form: Form, state: Callable[[Gauge], Sum]) -> Sum:
        count, monomials = self._polynomials.shape
        terms = np.array([w * self._polynomials[f] for f, w in form if f < count]).reshape(
            -1, monomials
        )
        weights = terms.sum(axis=0)
        weights[1:] *= np.abs(weights[1:]) > NOISE * np.abs(terms).max(initial=0.0)
        parts = [float(weights[n]) * self._monomials[n] for n in np.flatnonzero(weights)]
        for feature, weight in (term for term in form if term[0] >= count):
            if (feature, state) not in self._stated:
                self._stated[feature, state] = state(list(self._formulas.gauges)[feature - count])
            parts.append(weight * self._stated[feature, state])
        return Sum.total(parts)

    def _up_to(self, gauge: Gauge) -> Sum:
        """The solver picks one floor, and may rise to that."""
        rows = self._rows
        floors = [self.at_most(floor) - gauge.lowest for floor in gauge.floors]
        floors = [floor for floor in floors if rows.most(floor) > 0]
        if gauge.whole and max(map(rows.most, floors), default=0.0) <= 1:
            if any(rows.least(floor) > NOISE for floor in floors):
                return Sum({}, gauge.lowest + 1)
            picks = rises = [rows.flag_if_positive(floor) for floor in floors]
        else:
            picks = [rows.variable() for _ in floors]
            rises = [rows.variable(rows.most(floor), whole=gauge.whole) for floor in floors]
            for floor, pick, rise in zip(floors, picks, rises, strict=True):
                beyond = rise - floor
                if gauge.whole:  # rounding up adds less than 1
                    beyond += rows.least_positive(1.0 - beyond) - 1
                rows.at_most_zero(beyond, unless=[1.0 - pick])
                rows.at_most_zero(rise, unless=[pick])
        rows.at_most_zero(Sum.total(picks) - 1)
        return Sum.total(rises, gauge.lowest)

    def _down_to(self, gauge: Gauge) -> Sum:
        floors = [self.at_least(floor) - gauge.lowest for floor in gauge.floors]
        rise = self._rows.variable(max(0.0, *map(self._rows.most, floors)), whole=gauge.whole)
        for floor in floors:
            self._rows.at_most_zero(floor - rise)
        return rise + gauge.lowest
