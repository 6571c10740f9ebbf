"""A remapping seen through the model: the values of all variables, or the rows that it breaks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_vnt.backends.base import Backend
from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.milp import Linear, Milp, Row
from bilevel_vnt.formulation.program import NO_COLUMN, Program
from bilevel_vnt.instance.columns import Floats, Ints
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.strategies.replies import no_worse


def fixed_to(
    program: Program, remapping: Remapping, choice: Mapping[str, float], *, circuits: bool = True
) -> Milp:
    """The model's rows with the placement, the leader's added variables and the circuits fixed."""
    milp = program.placing(program.high_point, remapping.rack_of)
    if circuits:
        milp = program.pairing(milp, remapping.partner)
    added = program.linking[program.user_columns[program.linking]]
    named = [column for column in added if program.variables[column].name in choice]
    values = [choice[program.variables[column].name] for column in named]
    return milp.fixing(named, values) if named else milp


def complete(
    program: Program,
    remapping: Remapping,
    backend: Backend,
    clock: Clock,
    choice: Mapping[str, float] | None = None,
) -> Floats | None:
    """Values for all columns, best for the follower and then the leader; None if a row breaks."""
    if ((remapping.rack_of != program.pod.columns.home) & ~program.movable).any():
        return None
    objectives = [program.follower_objective, program.leader_objective]
    if not program.minimises_hotspots:
        objectives.append(program.hotspots)
    return in_turn(program, fixed_to(program, remapping, choice or {}), objectives, backend, clock)


def in_turn(
    program: Program,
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
        values = program.with_exact_latency(found.values)
        milp = milp.with_rows([no_worse(objective, max(found.objective, objective.at(values)))])
    return values


def broken_rules(program: Program, remapping: Remapping, backend: Backend) -> list[str]:
    """Names of the constraints and variable bounds that a remapping breaks."""
    held = (remapping.rack_of != program.pod.columns.home) & ~program.movable
    names = [f"settled[{program.pod.columns.vm_ids[vm]}]" for vm in np.flatnonzero(held)]
    milp = fixed_to(program, remapping, {})
    clashes = np.flatnonzero(milp.lower > milp.upper)
    # A VM that is held in place clashes in its placement too, where the user set no bound.
    clashes = np.setdiff1d(clashes, program.place[np.isin(program.stays, clashes)])
    names += [f"the bounds of {program.variables[column].name}" for column in clashes]
    if names:
        return names
    first_bound = len(program.constraints)
    milp, bounded = _with_bounds_as_rows(program, milp)
    direct = ~milp.rows_touching(milp.lower < milp.upper)
    values = np.where(milp.lower == milp.upper, milp.lower, 0.0)
    rows = np.flatnonzero(direct & (milp.violations(values) != 0))
    if len(rows) == 0:
        # The fault shows only through other variables, such as the latency or the hot-spots.
        users = np.append(program.user_rows, np.ones(len(bounded), dtype=bool))
        rows = rows_to_bend(milp, np.flatnonzero(users), backend)
    if len(rows) == 0:
        rows = rows_to_bend(milp, np.flatnonzero(~direct), backend)
    return [
        program.constraints[row].name
        if row < first_bound
        else f"the bounds of {program.variables[bounded[row - first_bound]].name}"
        for row in rows
    ] or ["one of its constraints"]


def _with_bounds_as_rows(program: Program, milp: Milp) -> tuple[Milp, Ints]:
    """A user's cap on the latency or a hot-spot, for which no built-in row is to be blamed."""
    upper = milp.upper.copy()
    upper[program.hot[program.hot != NO_COLUMN]], upper[program.latency] = 1.0, np.inf
    bounded = np.flatnonzero(milp.upper < upper)
    rows = [Row([column], 1.0, -np.inf, milp.upper[column]) for column in bounded]
    return replace(milp, upper=upper).with_rows(rows), bounded


def rows_to_bend(milp: Milp, rows: Ints, backend: Backend, clock: Clock | None = None) -> Ints:
    """Those of `rows` that must give way, by the least in total, for a solution to exist."""
    count = len(rows)
    wider, slacks = milp.with_columns(2 * count, np.inf, integer=False)
    entries = np.repeat([1.0, -1.0], count), (np.tile(rows, 2), slacks)
    bending = wider.matrix + sparse.csr_array(entries, shape=wider.matrix.shape)
    cost = np.zeros(wider.width)
    cost[slacks] = 1.0
    found = backend.solve(replace(wider, matrix=bending).minimising(Linear(cost)), clock or Clock())
    if found.values is None:
        return rows[:0]
    return rows[found.values[slacks].reshape(2, count).sum(axis=0) > 1e-9]
