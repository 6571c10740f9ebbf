"""Questions about a changed model that only solving a variant of it can answer."""

from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.diagnosis.deletion_filter import deletion_filter
from bilevel_vnt.diagnosis.extra_capacity import FIELDS, by_field, grown, rounded_up, units
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.matrix.milp import Linear
from bilevel_vnt.model.recipe import Recipe
from bilevel_vnt.strategies import routing

_AMPLE = 100.0  # times the demand of the whole pod
_STEPS = (1 / 16, 1 / 4, 1.0, 4.0)  # of an average rack
_TRIED_DIGITS = 3


def has_plan(task: Task) -> bool | None:
    """None if the time did not suffice to tell."""
    try:
        return _has_plan(task)
    except (OutOfTimeError, UnsupportedError):
        return None


def _has_plan(task: Task) -> bool | None:
    compiled = task.compiled()
    found = task.backend.solve(compiled.high_point.minimising(Linear(np.zeros(0))), task.clock)
    if found.values is None or task.options.recipe.one_level or not compiled.rules_on_replies.any():
        return found.values is not None if found.conclusive else None
    result = routing.exact(task)
    if result.remapping is None:
        return False if result.infeasible else None
    reply = task.evaluator.reply(result.remapping, result.choice)
    proven = reply is not None and reaches(result.follower_bound - reply.offset, reply.cost)
    return True if proven else None


def with_extra_capacity(task: Task, extra: Floats) -> Task:
    """The task as it would be with this typed into the instance: the user's code runs again."""
    solve_options = SolveOptions(task.options.recipe, task.options.ties)
    return Task(grown(task.pod, rounded_up(task.pod, extra)), solve_options, task.clock)


def ample(task: Task) -> Floats:
    c = task.pod.columns
    return np.tile(_AMPLE * by_field(c.demand.sum(axis=0)), (len(c.rack_ids), 1))


def blocking_rules(task: Task) -> list[str]:
    """A few of the leader's rules that leave no plan, where the rows of both levels have one."""
    model = task.source.model(None)
    solve_options = SolveOptions(Recipe(task.options.recipe.formulation), task.options.ties)
    compiled = Task(task.pod, solve_options, task.clock, model=model).compiled()
    rules: dict[str, list[Any]] = {}
    for row in np.flatnonzero(
        ~compiled.follower_rows & compiled.user_rows | compiled.rules_on_replies
    ):
        constraint = compiled.constraints[row]
        rules.setdefault(constraint.parent_component().name, []).append(constraint)

    def leave_no_plan(names: list[str]) -> bool | None:
        for name, constraints in rules.items():
            for constraint in constraints:
                constraint.activate() if name in names else constraint.deactivate()
        answer = has_plan(Task(task.pod, solve_options, task.clock, model=model))
        return None if answer is None else not answer

    return (
        list(rules)
        if len(rules) == 1
        else deletion_filter([list(rules)], leave_no_plan, task.clock)[0]
    )


def extra_by_trial(task: Task) -> Floats | None:
    """Grow every rack until there is a plan; then take back what time allows."""
    pod, clock = task.pod, task.clock
    racks = len(pod.columns.rack_ids)

    def suffices(extra: Floats) -> bool | None:
        return has_plan(with_extra_capacity(task, extra))

    steps = [np.tile(step * units(pod), (racks, 1)) for step in _STEPS] + [ample(task)]
    start = next(filter(suffices, (rounded_up(pod, s, _TRIED_DIGITS) for s in steps)), None)
    if start is None:
        return None

    def only(entries: list[tuple[int, int]]) -> Floats:
        extra = np.zeros_like(start)
        for entry in entries:
            extra[entry] = start[entry]
        return extra

    groups = [[(rack, field) for rack in range(racks)] for field in reversed(range(len(FIELDS)))]
    needed, _ = deletion_filter(groups, lambda entries: suffices(only(entries)), clock)
    extra = only(needed)
    for entry in needed:
        too_little = 0.0
        while not clock.expired:
            less = extra.copy()
            less[entry] = (too_little + extra[entry]) / 2
            less = rounded_up(pod, less, _TRIED_DIGITS)
            if less[entry] >= extra[entry]:
                break
            if suffices(less):
                extra = less
            else:
                too_little = less[entry]
    return extra
