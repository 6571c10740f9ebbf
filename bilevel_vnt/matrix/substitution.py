"""Replacing the variables that an equation defines, such as a total, by what they stand for."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.matrix.milp import Linear, Milp, row_numbers


def without_equations(
    milp: Milp, aims: list[Linear], added: Flags, follower_columns: Flags, follower_rows: Flags
) -> tuple[Milp, list[Linear]]:
    """Return the rows and aims without the `added` columns that their own level's equations define.

    Every row must read A · x ≤ limit, so an equation is two rows. Those then hold the column's
    bounds, and every row keeps its number.
    """
    paired = (milp.row_upper[:-1] == -milp.row_upper[1:]) & (np.diff(follower_rows) == 0)
    for number in np.flatnonzero(paired & milp.rows_touching(added)[:-1]).tolist():
        row, total = milp.row(number), milp.matrix[[number]] + milp.matrix[[number + 1]]
        if total.count_nonzero() or row.upper != -milp.row_upper[number + 1]:
            continue
        ratios = np.append(row.coefficients, row.upper) / row.coefficients[:, None]
        whole = milp.integer[row.columns].all() & ~(ratios % 1).any(axis=1)
        own = added & (follower_columns == follower_rows[number])
        if len(defined := np.flatnonzero(own[row.columns] & (whole | ~milp.integer[row.columns]))):
            milp, aims = _substituted(milp, aims, number, int(defined[0]))
    return milp, aims


def _substituted(
    milp: Milp, aims: list[Linear], number: int, term: int
) -> tuple[Milp, list[Linear]]:
    row, both = milp.row(number), [number, number + 1]
    column, pivot = row.columns[term], row.coefficients[term]
    equation, limit = milp.matrix[[number]] / pivot, row.upper / pivot

    others = 1.0 * ~np.isin(np.arange(len(milp.row_upper)), both)
    bounds = sparse.coo_array(([1.0, -1.0], (both, [column, column])), milp.matrix.shape)
    matrix = sparse.csr_array(sparse.diags_array(others) @ milp.matrix + bounds)
    limits, sizes, uses = milp.row_upper.copy(), milp.row_size.copy(), matrix[:, [column]]
    limits[both], sizes[both] = (milp.upper[column], -milp.lower[column]), sizes[both] / abs(pivot)

    matrix, limits = matrix - uses @ equation, limits - limit * uses.toarray().ravel()
    matrix.data[np.isinf(limits)[row_numbers(matrix)]] = 0.0
    matrix.eliminate_zeros()
    weights = equation.toarray().ravel()
    return replace(milp, matrix=matrix, row_upper=limits, row_size=sizes), [
        Linear(aim.weights - share * weights, aim.constant + share * limit)
        for aim in aims
        for share in [aim.weights[column]]
    ]
