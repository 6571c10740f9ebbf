"""The user's changes once the leader has chosen values for its added variables."""

from dataclasses import replace

import numpy as np

from bilevel_vnt.matrix.changes import Changes
from bilevel_vnt.matrix.milp import Linear


def with_fixed_choice(changes: Changes, choice: dict[str, float]) -> Changes:
    """Return the changes with these values as constants, in the rows and in the objectives."""
    milp, values = changes.choosing(changes.milp, choice), np.zeros(changes.milp.width)
    values[changes.linking] = milp.lower[changes.linking]
    is_chosen = np.isin(np.arange(milp.width), changes.linking)
    matrix = milp.matrix.copy()
    matrix.data[is_chosen[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    limits = milp.row_upper - milp.matrix @ values
    limits = np.where(np.diff(matrix.indptr) > 0, limits, 0.0)  # no remapping changes such a row

    def folded(objective: Linear) -> Linear:
        return Linear(objective.weights * ~is_chosen, objective.at(values))

    return replace(
        changes,
        milp=replace(milp, matrix=matrix, row_upper=limits),
        leader_objective=folded(changes.leader_objective),
        follower_objective=folded(changes.follower_objective),
    )
