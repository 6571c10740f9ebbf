"""Dropping the rows that cannot bind, and fixing the columns that nobody would set otherwise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel_vnt.data.arrays import Flags, Ints, sum_by
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.milp import Linear, Milp, row_numbers
from bilevel_vnt.matrix.scaling import activity_range

_PASSES = 12


def presolved(
    milp: Milp, binding: Flags, settable: Flags, aims: Sequence[Linear]
) -> tuple[Milp, Ints]:
    """Return the problem with fewer rows and narrower bounds, and the numbers of its rows.

    Every row must read A · x ≤ limit. Only the bounds of `settable` columns change, and only the
    `binding` rows become bounds. The optimum of each aim stays, whichever other rows are left out.
    """
    weights = np.array([np.pad(aim.weights, (0, milp.width - len(aim.weights))) for aim in aims])
    may_fall, may_rise = (weights >= 0).all(axis=0), (weights <= 0).all(axis=0)
    rows = np.arange(len(milp.row_upper))
    for _ in range(_PASSES):
        free_before, rows_before = (milp.lower < milp.upper).sum(), len(rows)
        most = activity_range(milp.matrix, milp.lower, milp.upper)[1]
        needed = most > milp.row_upper + LOAD_TOLERANCE * milp.row_size
        milp, rows = milp.only_rows(needed), rows[needed]
        milp, bounds = _singletons_as_bounds(milp, binding[rows], settable)
        milp, rows = milp.only_rows(~bounds), rows[~bounds]

        pushed_up, pushed_down = np.zeros((2, milp.width), dtype=bool)
        pushed_up[milp.matrix.indices[milp.matrix.data < 0]] = True
        pushed_down[milp.matrix.indices[milp.matrix.data > 0]] = True
        falls = settable & may_fall & ~pushed_up & np.isfinite(milp.lower)
        rises = settable & may_rise & ~pushed_down & np.isfinite(milp.upper) & ~falls
        milp = replace(
            milp,
            lower=np.where(rises, np.maximum(milp.upper, milp.lower), milp.lower),
            upper=np.where(falls, np.minimum(milp.lower, milp.upper), milp.upper),
        )
        if (free_before, rows_before) == ((milp.lower < milp.upper).sum(), len(rows)):
            break
    return milp, rows


def _singletons_as_bounds(milp: Milp, binding: Flags, settable: Flags) -> tuple[Milp, Flags]:
    """Narrow the bounds by the rows with one open column, and say which rows those were.

    Rows that contradict each other stay rows, so that they can be named.
    """
    free, matrix, count = milp.lower < milp.upper, milp.matrix, len(milp.row_upper)
    row, is_open = row_numbers(matrix), free[matrix.indices]
    alone = binding & (np.bincount(row[is_open], minlength=count) == 1)
    entries = np.flatnonzero(is_open & alone[row] & settable[matrix.indices])
    fixed = sum_by(row, matrix.data * np.where(free, 0.0, milp.lower)[matrix.indices], count)
    row, column, weight = row[entries], matrix.indices[entries], matrix.data[entries]

    room = milp.row_upper[row] - fixed[row]
    whole = np.floor((room + LOAD_TOLERANCE * milp.row_size[row]) / np.abs(weight))
    limit = np.where(milp.integer[column], whole, room / np.abs(weight)) * np.sign(weight) + 0.0
    lower, upper = milp.lower.copy(), milp.upper.copy()
    np.maximum.at(lower, column[weight < 0], limit[weight < 0])
    np.minimum.at(upper, column[weight > 0], limit[weight > 0])

    clash, done = lower > upper, np.zeros(count, dtype=bool)
    done[row[~clash[column]]] = True
    lower[clash], upper[clash] = milp.lower[clash], milp.upper[clash]
    return replace(milp, lower=lower, upper=upper), done
