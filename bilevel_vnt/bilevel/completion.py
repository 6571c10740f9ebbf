"""A remapping seen through the model: the values of all variables, or the rows that it breaks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.data.columns import Floats, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp, Row


def with_choice(compiled: CompiledModel, milp: Milp, choice: Mapping[str, float]) -> Milp:
    """Fix the variables that the modeller added to the leader, by name."""
    named = [c for c in compiled.added_linking if compiled.variables[c].name in choice]
    values = [choice[compiled.variables[column].name] for column in named]
    return milp.fixing(named, values) if named else milp


def complete(
    compiled: CompiledModel,
    remapping: Remapping,
    backend: Backend,
    clock: Clock,
    choice: Mapping[str, float] | None = None,
) -> Floats | None:
    """Values for all columns, best for the follower and then the leader; None if a row breaks."""
    if ((remapping.picked(compiled.pod)) & ~compiled.movable).any():
        return None
    objectives = [compiled.follower_objective, compiled.leader_objective]
    if not compiled.minimises_hotspots:
        objectives.append(compiled.hotspots)
    milp = with_choice(compiled, compiled.fixed_to(compiled.high_point, remapping), choice or {})
    return solve_lexicographic(compiled, milp, objectives, backend, clock)


def solve_lexicographic(
    compiled: CompiledModel,
    milp: Milp,
    objectives: list[Linear],
    backend: Backend,
    clock: Clock,
    nodes: int | None = None,
) -> Floats | None:
    """Minimise each objective without harm to those before it, for as long as there is time."""
    values = None
    for objective in objectives:
        found = backend.solve(milp.minimising(objective), clock, start=values, nodes=nodes)
        if found.values is None:
            break
        values = compiled.with_exact_latency(found.values)
        milp = milp.with_rows([objective.no_worse_than(max(found.objective, objective.at(values)))])
    return values


def broken_rules(compiled: CompiledModel, remapping: Remapping, backend: Backend) -> list[str]:
    """Names of the constraints and variable bounds that a remapping breaks."""
    held = (remapping.picked(compiled.pod)) & ~compiled.movable
    names = [f"settled[{compiled.pod.columns.vm_ids[vm]}]" for vm in np.flatnonzero(held)]
    milp = compiled.fixed_to(compiled.high_point, remapping)
    clashes = np.flatnonzero(milp.lower > milp.upper)
    # A VM that is held in place clashes in its placement too, where the user set no bound.
    clashes = np.setdiff1d(clashes, compiled.place[np.isin(compiled.stays, clashes)])
    names += [f"the bounds of {compiled.variables[column].name}" for column in clashes]
    if names:
        return names
    first_bound = len(compiled.constraints)
    milp, bounded = _with_bounds_as_rows(compiled, milp)
    direct = ~milp.rows_touching(milp.lower < milp.upper)
    values = np.where(milp.lower == milp.upper, milp.lower, 0.0)
    rows = np.flatnonzero(direct & (milp.violations(values) != 0))
    if len(rows) == 0:
        # The fault shows only through other variables, such as the latency or the hot-spots.
        users = np.append(compiled.user_rows, np.ones(len(bounded), dtype=bool))
        rows = rows_needing_slack(milp, np.flatnonzero(users), backend)
    if len(rows) == 0:
        rows = rows_needing_slack(milp, np.flatnonzero(~direct), backend)
    return [
        compiled.constraints[row].name
        if row < first_bound
        else f"the bounds of {compiled.variables[bounded[row - first_bound]].name}"
        for row in rows
    ] or ["one of its constraints"]


def _with_bounds_as_rows(compiled: CompiledModel, milp: Milp) -> tuple[Milp, Ints]:
    """A user's cap on the latency or a hot-spot, for which no built-in row is to be blamed."""
    upper = milp.upper.copy()
    upper[compiled.hot[compiled.hot != NO_COLUMN]], upper[compiled.latency] = 1.0, np.inf
    bounded = np.flatnonzero(milp.upper < upper)
    rows = [Row([column], 1.0, -np.inf, milp.upper[column]) for column in bounded]
    return replace(milp, upper=upper).with_rows(rows), bounded


def rows_needing_slack(
    milp: Milp, rows: Ints, backend: Backend, clock: Clock | None = None
) -> Ints:
    """Those of `rows` that must give way, by the least in total, for a solution to exist."""
    count = len(rows)
    signs = np.repeat([1.0, -1.0], count)
    wider, slacks = milp.add_slack(np.tile(rows, 2), np.arange(2 * count), signs, 2 * count)
    found = backend.solve(wider, clock or Clock())
    if found.values is None:
        return rows[:0]
    return rows[found.values[slacks].reshape(2, count).sum(axis=0) > 1e-9]
