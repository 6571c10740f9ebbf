"""A user's big-M, cut down to what the variables' ranges need.

A solver takes 10⁻⁶ for the binary 0, and M times that can be a whole VM. The tightened row allows
the same choices as the row that was written.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.matrix.milp import Milp, row_numbers

_BIG = 64.0  # times the rest of its row
_UNRESOLVABLE = 1e6
_PASSES = 4  # through chains of variables that bound each other

RowLimits = Callable[[int, Mapping[int, int]], tuple[float, float]]
"""A row's lower and upper limit once these columns have these values, free of rounding by M."""


def tightened(milp: Milp, rows: Flags, may_fall: Flags, may_rise: Flags, limits: RowLimits) -> Milp:
    """Shrink the big-Ms of `rows`. No objective minds if `may_fall` fall or `may_rise` rise."""
    one_sided = np.isfinite(milp.row_lower) != np.isfinite(milp.row_upper)
    candidates = np.flatnonzero(rows & one_sided & _is_uneven(milp))
    if len(candidates) == 0:
        return milp
    lower, upper = useful_ranges(milp, may_fall, may_rise)
    matrix, binary = milp.matrix.copy(), milp.binary & (milp.lower < milp.upper)
    row_lower, row_upper, size = milp.row_lower.copy(), milp.row_upper.copy(), milp.row_size.copy()
    for row in candidates.tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        side = 1.0 if np.isfinite(row_upper[row]) else -1.0  # as side · row ≤ limit
        columns, weights = matrix.indices[span], side * matrix.data[span]
        most = np.maximum(weights * lower[columns], weights * upper[columns])
        for big in _big_terms(np.abs(weights), binary[columns]):
            binding = dict(
                zip(columns[big].tolist(), (1 * (weights[big] > 0)).tolist(), strict=True)
            )
            smallest = np.abs(weights[big]).min()
            rounded = side * (row_upper if side > 0 else row_lower)[row]
            if _BIG * (most.sum() - rounded) > 2 * smallest:
                continue
            limit = side * limits(row, binding)[int(side > 0)]
            others = np.abs(weights[~big & binary[columns]]).max(initial=0.0)
            needed = max(float(most[~big].sum()) - limit, others)
            if _BIG * needed <= smallest:
                needed = 2.0 ** np.ceil(np.log2(needed)) if needed > 0 else 0.0
                matrix.data[span] = side * np.where(big, np.sign(weights) * needed, weights)
                shifted = limit + needed * sum(binding.values())
                (row_upper if side > 0 else row_lower)[row], size[row] = side * shifted, abs(limit)
                break
    matrix.eliminate_zeros()
    return replace(milp, matrix=matrix, row_lower=row_lower, row_upper=row_upper, row_size=size)


def unresolvable_rows(milp: Milp, rows: Flags, added_columns: Flags) -> Ints:
    """Return the `rows` in which a solver's tolerance on an integer outweighs smaller terms."""
    found = []
    for number in np.flatnonzero(rows & _is_uneven(milp)).tolist():
        row = milp.row(number)
        sizes = np.abs(row.coefficients) * milp.magnitude[row.columns]
        order = np.argsort(sizes)
        columns, gaps = row.columns[order], sizes[order][1:] > _UNRESOLVABLE * sizes[order][:-1]
        if gaps.any():
            big = columns[gaps.argmax() + 1 :]
            # A row of the model's own binaries is tested exactly after each solve.
            suspect = added_columns[big].any() or not milp.binary[columns].all()
            found += [number] if suspect and milp.integer[big].any() else []
    return np.array(found, dtype=np.int64)


def _is_uneven(milp: Milp) -> Flags:
    """Return the rows with an integer, and with either a real column or coefficients far apart."""
    row, sizes, count = row_numbers(milp.matrix), np.abs(milp.matrix.data), len(milp.row_lower)
    least, most = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(least, row, sizes)
    np.maximum.at(most, row, sizes)
    mixed = milp.rows_touching(~milp.integer) & milp.rows_touching(milp.integer)
    return mixed | (most >= _BIG * least)


def _big_terms(sizes: Floats, binary: Flags) -> list[Flags]:
    """Return each set of binaries that stands out from the rest of its row, the largest first."""
    steps = np.unique(sizes[binary])
    floors = [*steps[: int(not binary.all())], *steps[1:][steps[1:] >= _BIG * steps[:-1]]]
    return [binary & (sizes >= floor) for floor in floors]


def useful_ranges(milp: Milp, may_fall: Flags, may_rise: Flags) -> tuple[Floats, Floats]:
    """Return the bounds, narrowed to where some row still gains from a higher or a lower value.

    No row narrows them by forbidding a value, so they hold whichever rows a strategy leaves out.
    """
    lower, upper = milp.lower, milp.upper
    milp = milp.only_rows(milp.rows_touching(~milp.binary))
    row, column, weight = row_numbers(milp.matrix), milp.matrix.indices, milp.matrix.data
    for _ in range(_PASSES):
        highest, lowest = np.clip(0.0, lower, upper), np.clip(0.0, lower, upper)
        for side, limits in ((1.0, milp.row_upper), (-1.0, milp.row_lower)):
            most = np.maximum(side * weight * lower[column], side * weight * upper[column])
            with np.errstate(invalid="ignore"):
                safe = (side * limits[row] - _sum_of_others(most, row)) / (side * weight)
            limited, pushes_up = np.isfinite(limits[row]), side * weight < 0
            np.maximum.at(highest, column[limited & pushes_up], safe[limited & pushes_up])
            np.minimum.at(lowest, column[limited & ~pushes_up], safe[limited & ~pushes_up])
        highest = np.where(milp.integer, np.ceil(highest), highest)
        lowest = np.where(milp.integer, np.floor(lowest), lowest)
        upper = np.where(may_fall & ~milp.binary, np.minimum(upper, highest), upper)
        lower = np.where(may_rise & ~milp.binary, np.maximum(lower, lowest), lower)
    return lower, upper


def _sum_of_others(terms: Floats, row: Ints) -> Floats:
    """Return, for each term, the sum of the rest of its row. A term may be +∞."""
    endless = np.isinf(terms)
    finite = np.where(endless, 0.0, terms)
    others_endless = np.bincount(row, endless)[row] > endless
    return np.where(others_endless, np.inf, np.bincount(row, finite)[row] - finite)
