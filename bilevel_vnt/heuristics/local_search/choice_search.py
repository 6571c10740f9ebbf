"""Simulated annealing over the leader's added variables that the follower sees.

Each step fixes them. Their rows are then plain rules, which the compiled loops know how to meet.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csgraph

from bilevel_vnt.bilevel.change_evaluator import ChangeEvaluator
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import just_below
from bilevel_vnt.heuristics.local_search.annealer import Annealer
from bilevel_vnt.heuristics.local_search.choice_steps import ChoiceSteps
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.matrix.changes import Changes


class _Plan(NamedTuple):
    remapping: Remapping
    point: Floats  # a value for each column of the changes
    value: float


class ChoiceSearch:
    """It can be resumed. Its plans keep every rule, but their replies are only estimates."""

    def __init__(self, task: Task, params: LocalSearchParams) -> None:
        evaluator = task.evaluator
        assert isinstance(evaluator, ChangeEvaluator)
        self.task, self.params, self.evaluator = task, params, evaluator
        self.changes, self.random = evaluator.changes, np.random.default_rng(task.seed)
        self.steps = ChoiceSteps(task, params.choice, self.random)
        self.names = [self.changes.variables[column].name for column in self.changes.linking]
        self.moves_vms = _reaches_the_remapping(self.changes)
        self._tried: dict[bytes, _Plan | None] = {}  # by the choice's values
        self._origin: Reply | None = None
        self._current: _Plan | None = None
        self._count = 1  # the variables in the next cheaper step; 0 once a single one has failed
        self._rises: list[float] = []

    @property
    def varied(self) -> set[str]:
        """The variables for which more than one value was tried."""
        tried = np.array([np.frombuffer(key) for key in self._tried]).reshape(-1, len(self.names))
        return {name for name, own in zip(self.names, tried.T, strict=True) if len(set(own)) > 1}

    def first_plan(self, remapping: Remapping) -> Reply | None:
        """Return a plan near a remapping that no choice allows, or None."""
        point = self.changes.fixed_to(remapping).lower
        point = np.where(np.isfinite(point), point, 0.0)
        point[self.changes.linking] = loosest = self.steps.loosest()
        values = self.steps.nearest_allowed(point, loosest)
        for _ in range(self.params.choice.steps):
            if values is None or self.task.clock.expired:
                break
            if (found := self._estimate(values, remapping)) is not None:
                return self._as_reply(found)
            point[self.changes.linking] = values
            stepped = self.steps.any_step(point)
            values = values if stepped is None else stepped
        return None

    def improve(self, best: Reply) -> Reply | None:
        """Take one stage's steps. Return the best plan on the way, if it seems to beat `best`."""
        if best is not self._origin or self.random.random() < self.params.return_to_best_share:
            self._start_from(best)
        record, lowest = None, just_below(best.value)
        clock = self.task.clock.share(self.params.choice.stage_share)
        for _ in range(self.params.choice.steps):
            if self._current is None or clock.expired:
                break
            if (plan := self._step(self._current)).value < lowest:
                record, lowest = plan, just_below(plan.value)
            self._current = plan
        return None if record is None else self._as_reply(record)

    def _start_from(self, best: Reply) -> None:
        """Go to the plan, with the values that the leader likes best for its remapping."""
        self._origin, self._count = best, max(self._count, 1)
        own, other = (self._valued(best.remapping, choice) for choice in (best.choice, None))
        self._current = other if other is not None and other.value < best.value else own

    def _step(self, plan: _Plan) -> _Plan:
        """Try one other choice, and return the plan to go on from.

        A step to cheaper values that succeeds takes twice as many variables the next time.
        """
        params = self.params.choice
        count = self._count or int(self.random.random() < params.cheaper_share)
        cheaper = self.steps.cheaper(plan.point, count) if count else None
        values = self.steps.any_step(plan.point) if cheaper is None else cheaper
        found = None if values is None else self._estimate(values, plan.remapping)
        rise = math.inf if found is None else found.value - plan.value
        gained = cheaper is not None and rise < 0
        self._count = min(2 * count, len(self.names)) if gained else self._count // 2
        if 0 < rise < math.inf:
            self._rises.append(rise)
        typical = float(np.quantile(self._rises[-params.steps :] or 0.0, 0.25))
        allowance = params.temperature * typical * self.random.exponential()
        return found if found is not None and rise <= allowance else plan

    def _estimate(self, values: Floats, start: Remapping) -> _Plan | None:
        """Return a good plan for these values, from a remapping that may break their rows."""
        choice = dict(zip(self.names, values.tolist(), strict=True))
        if self.moves_vms:
            remapping = self._annealed(choice, start)
            return None if remapping is None else self._valued(remapping, choice)
        known = self._tried.get(values.tobytes())
        return known if known and known.remapping is start else self._valued(start, choice)

    def _annealed(self, choice: dict[str, float], start: Remapping) -> Remapping | None:
        self._tried.setdefault(np.array([*choice.values()]).tobytes())
        annealer = Annealer(self.task, self.params, choice, self.random)
        annealer.most_counted = self.params.plain_migrations
        annealer.load(start)
        if not (annealer.repair() or annealer.construct(1) or annealer.pack(1)):
            return None
        plan = annealer.descend(self.params.choice.rounds)
        return None if plan is None else annealer.remapping(plan)

    def _valued(self, remapping: Remapping, choice: dict[str, float] | None) -> _Plan | None:
        if (point := self.evaluator.values(remapping, choice)) is None:
            return None
        plan = _Plan(remapping, point, self.changes.leader_objective.at(point))
        self._tried[point[self.changes.linking].tobytes()] = plan
        return plan

    def _as_reply(self, plan: _Plan) -> Reply | None:
        return self.evaluator.reply(plan.remapping, self.changes.choice_in(plan.point))


def _reaches_the_remapping(changes: Changes) -> bool:
    """Tell whether a chain of rows leads from the choice to a built-in variable."""
    terms = changes.milp.matrix
    part = csgraph.connected_components(block_array([[None, terms.T], [terms, None]]))[1]
    return bool(np.isin(part[np.flatnonzero(~changes.added)], part[changes.linking]).any())
