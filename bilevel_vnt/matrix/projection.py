"""Removing real variables that have no formula, by Fourier–Motzkin elimination.

The rows that remain hold exactly where some values of those variables kept the old ones. What the
variables added to an aim becomes one new column, whose floors give the least that it can be.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.matrix.milp import Linear, Milp, Row
from bilevel_vnt.matrix.row_builder import NOISE

_MOST_ROWS = 1_000  # of one group of variables, at any step
_MOST_PAIRS = 20_000  # of rows, in one step


class TwoLevels(NamedTuple):
    """Every row reads A · x ≤ limit. The first aim is the follower's."""

    milp: Milp
    follower_rows: Flags
    aims: list[Linear]


def without_reals(problem: TwoLevels, columns: Ints) -> TwoLevels | None:
    """Return the problem without these columns, or None if it would have too many rows."""
    in_rows = abs(problem.milp.matrix[:, columns])
    count, group_of = connected_components(in_rows.T @ in_rows, directed=False)
    for number in range(count):
        group = columns[group_of == number]
        milp, follower_rows, aims = _in_rows_alone(problem, group)
        touched = milp.rows_touching(np.isin(range(milp.width), group))
        if (found := _eliminated(milp.only_rows(touched), group)) is None:
            return None
        rows, sizes, sources = found
        milp = milp.only_rows(~touched)
        milp = replace(milp.with_rows(rows), row_size=np.append(milp.row_size, sizes))
        of_follower = ~sources[:, ~follower_rows[touched]].any(axis=1)
        problem = TwoLevels(milp, np.append(follower_rows[~touched], of_follower), aims)
    return problem


def _in_rows_alone(problem: TwoLevels, group: Ints) -> TwoLevels:
    """Make rows of the group's bounds, and put a new column in place of its part of each aim."""
    milp, follower_rows, aims = problem
    ends = (1.0, milp.upper), (-1.0, -milp.lower)
    rows = [Row([c], side, upper=end[c]) for side, end in ends for c in group if end[c] < np.inf]
    weights = np.array([aim.weights for aim in aims])
    (levels,) = np.nonzero(weights[:, group].any(axis=1))
    follower_rows = np.concatenate([follower_rows, np.ones(len(rows), dtype=bool), levels == 0])

    milp, totals = milp.with_columns(len(levels), np.inf, integer=False)
    for part, total in zip(weights[levels][:, group], totals, strict=True):
        rows.append(Row([*group, total], [*part, -1.0], upper=0.0))
        least = np.where(part > 0, milp.lower[group], milp.upper[group])
        milp.lower[total] = part[part != 0] @ least[part != 0]
    weights = np.hstack([weights, np.eye(len(aims))[:, levels]])
    weights[:, group] = 0.0
    aims = [Linear(own, aim.constant) for own, aim in zip(weights, aims, strict=True)]
    return TwoLevels(milp.with_rows(rows), follower_rows, aims)


def _eliminated(milp: Milp, group: Ints) -> tuple[list[Row], Floats, Flags] | None:
    """Return the sums of rows in which the group cancels, their sizes, and the rows in each."""
    if len(milp.row_upper) > _MOST_ROWS:
        return None
    used = np.unique(milp.matrix.indices)
    table = np.column_stack([milp.matrix[:, used].toarray(), milp.row_upper, milp.row_size])
    sources, left = np.eye(len(table), dtype=bool), np.flatnonzero(np.isin(used, group))
    while len(left := left[table[:, left].any(axis=0)]):
        pairs = (table[:, left] > 0).sum(axis=0) * (table[:, left] < 0).sum(axis=0)
        pivots = table[:, left[pairs.argmin()]]
        if (adjacent := _adjacent(sources, pivots, len(group) - len(left))) is None:
            return None
        first, second = adjacent
        above, below = (table[rows] / np.abs(pivots[rows, None]) for rows in (first, second))
        sums = np.where(np.abs(above + below) > NOISE * np.abs(above), above + below, 0.0)
        table = np.vstack([table[pivots == 0], sums])
        sources = np.vstack([sources[pivots == 0], sources[first] | sources[second]])
        if len(table) > _MOST_ROWS:
            return None
    rows = [Row(used[own[:-2] != 0], own[:-2][own[:-2] != 0], upper=own[-2]) for own in table]
    return rows, table[:, -1], sources


def _adjacent(sources: Flags, pivots: Floats, eliminated: int) -> tuple[Ints, Ints] | None:
    """Return the pairs of rows of opposite sign whose sum no other rows imply. None if too many.

    A sum is implied if it has more sources than it needs to cancel the columns (Chernikov's
    rule), or if a third row has none but its sources (Kohler's).
    """
    above, below = np.flatnonzero(pivots > 0), np.flatnonzero(pivots < 0)
    counted = sparse.csr_array(sources, dtype=np.int16)
    together = sources[above].sum(axis=1)[:, None] + (counted[below] @ ~sources[above].T).T
    first, second = np.nonzero(together <= eliminated + 2)
    if len(first) > _MOST_PAIRS:
        return None
    first, second = above[first], below[second]
    needed = (counted @ ~(sources[first] | sources[second]).T == 0).sum(axis=0) == 2
    return first[needed], second[needed]
