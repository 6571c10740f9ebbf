"""What a solver reports is not taken on trust."""

import math

import numpy as np
from scipy import sparse

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.milp import Milp

_SLACK = 1e-4  # above every solver's own tolerances
_NOISE = 1e-11  # left in, it would make a bound of 1e-17 on a latency of 0
TRIAL_OPTIMUM = -1.0


def is_point_of(milp: Milp, values: Floats) -> bool:
    """Whether a solver could in good faith call these values feasible."""
    if len(values) != milp.width or not np.isfinite(values).all():
        return False
    activity, slack = milp.matrix @ values, _SLACK * (1 + abs(milp.matrix) @ (1 + np.abs(values)))
    return bool(
        (np.abs(values - np.round(values))[milp.integer] <= _SLACK).all()
        and ((milp.lower - _SLACK <= values) & (values <= milp.upper + _SLACK)).all()
        and ((milp.row_lower - slack <= activity) & (activity <= milp.row_upper + slack)).all()
    )


def proven(solver: str, milp: Milp, values: Floats) -> Solution:
    """A point that the solver calls optimal."""
    if not is_point_of(milp, values):
        raise SolverError(f"{solver} called a point optimal that breaks the constraints")
    values = np.where(np.abs(values) < _NOISE, 0.0, values)
    objective = float(milp.cost @ values)
    return Solution(values, objective, objective)


def unproven(milp: Milp, values: Floats | None, bound: float) -> Solution:
    """What a solver had when it stopped early, which may be no more than a relaxation's point."""
    bound = bound if math.isfinite(bound) else -math.inf
    if values is None or not is_point_of(milp, values):
        return Solution(bound=bound)
    objective = float(milp.cost @ values)
    return Solution(values, objective, min(bound, objective))


def trial_problem() -> Milp:
    """Maximise x + y with 2x + 2y ≤ 3: the whole numbers give 1, and a relaxation 1.5."""
    ones, limits = np.ones(2), (np.array([-np.inf]), np.array([3.0]), np.array([3.0]))
    return Milp(sparse.csr_array([2 * ones]), *limits, 0 * ones, ones, ones > 0, ones, -ones)
