"""Making a user's rows safe for a solver: small big-Ms, and units for added variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.matrix.big_m import tightened, unresolvable_rows
from bilevel_vnt.matrix.linear_rows import ColumnIndex, Terms, sides_of
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.matrix.units import with_inferred_units

FOLLOWER_OBJECTIVE = "the follower's objective"  # its name beside those of uneven rows
_WEIGHTS_APART = 1e7  # beyond this, the tolerance on one weight is as large as another


@dataclass(frozen=True, eq=False)
class Owners:
    """Which rows and columns of a Milp are the follower's, and which the user has added."""

    follower_rows: Flags
    follower_columns: Flags
    user_rows: Flags
    user_columns: Flags


def conditioned(
    milp: Milp,
    owners: Owners,
    objectives: list[Linear],
    constraints: Sequence[Any],
    columns: ColumnIndex,
    defined: Flags | bool = False,
) -> tuple[Milp, list[str]]:
    """Return the problem in a safer form, and the names of the rows that stay too uneven to prove.

    The `defined` columns follow from others by rows that `milp` does not have.
    """

    def limits(row: int, values: Any) -> tuple[float, float]:
        # From the expression, since 60.3 + M * (1 - z) loses its digits when it is multiplied out.
        low, body, high = sides_of(constraints[row])
        constant = Terms(constraints[row], columns, values).of(body).constant
        return low - constant, high - constant

    if owners.user_rows.any():
        # A leader's variable that the follower sees changes the reply, and so must keep its range.
        seen = abs(milp.matrix[owners.follower_rows]).sum(axis=0) != 0
        free = (owners.follower_columns | ~seen) & ~np.asarray(defined)
        weights = np.array([objective.weights for objective in objectives])
        may_fall, may_rise = free & (weights >= 0).all(axis=0), free & (weights <= 0).all(axis=0)
        milp = tightened(milp, owners.user_rows, may_fall, may_rise, limits)
    unknown = owners.user_columns & ~milp.integer
    milp = replace(milp, magnitude=with_inferred_units(milp.matrix, milp.magnitude, unknown))
    uneven = unresolvable_rows(milp, owners.user_rows, owners.user_columns)
    return milp, list(dict.fromkeys(constraints[row].name for row in uneven))


def unresolvable_objective(objective: Linear, integer: Flags) -> list[str]:
    """Return the follower's objective by name if its weights are too far apart to prove."""
    sizes = np.abs(objective.weights[integer & (objective.weights != 0)])
    apart = sizes.max(initial=0.0) > _WEIGHTS_APART * sizes.min(initial=np.inf)
    return [FOLLOWER_OBJECTIVE] if apart else []
