"""A remapping under the user's changes: the values of all variables, or the rows that it breaks."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.matrix.presolve import presolved

_OPEN = Kind.HOT, Kind.LATENCY, Kind.ADDED


def complete(changes: Changes, milp: Milp, aims: list[Linear], backend: Backend) -> Floats | None:
    """Return the best values for the columns that a remapping leaves open; None if a row breaks.

    `milp` is the rows of `changes`, fixed to the remapping.
    """
    milp, _ = _without_what_follows(changes, milp, aims)
    if (milp.lower == milp.upper).all():
        return None if len(milp.row_upper) else milp.lower
    # A later aim would spend any room for rounding, and real variables would show it.
    return minimise_in_order(milp, aims, backend, Clock(), keep=Linear.at_most).values


def broken_rules(changes: Changes, remapping: Remapping, backend: Backend) -> list[str]:
    """Return the names of the user's constraints and bounds that a remapping breaks."""
    milp, rows = _without_what_follows(changes, changes.fixed_to(remapping), [Linear(np.zeros(0))])
    clashes = [changes.variables[column] for column in np.flatnonzero(milp.lower > milp.upper)]
    if clashes:
        return [f"the bounds of {variable.name}" for variable in clashes]
    broken = np.flatnonzero(~milp.rows_touching(milp.lower < milp.upper))
    if len(broken) == 0:  # the fault shows only through other variables
        broken = rows_needing_slack(milp, np.arange(len(rows)), backend)
    names = dict.fromkeys(changes.constraints[row].name for row in rows[broken])
    return list(names) or ["one of its constraints"]


def _without_what_follows(changes: Changes, milp: Milp, aims: list[Linear]) -> tuple[Milp, Ints]:
    every_row: Flags = np.ones(len(milp.row_upper), dtype=bool)
    return presolved(milp, every_row, np.isin(changes.kind, _OPEN), aims)


def rows_needing_slack(
    milp: Milp, rows: Ints, backend: Backend, clock: Clock | None = None
) -> Ints:
    """Return those of `rows` that must give way, by the least in total, for a solution to exist."""
    count = len(rows)
    signs = np.repeat([1.0, -1.0], count)
    wider, slacks = milp.add_slack(np.tile(rows, 2), np.arange(2 * count), signs, 2 * count)
    found = backend.solve(wider, clock or Clock())
    if found.values is None:
        return rows[:0]
    return rows[found.values[slacks].reshape(2, count).sum(axis=0) > 1e-9]
