"""The pessimistic tie rule: of the follower's best replies, the worst for the leader."""

import math

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Milp, Row, no_good_cut

_NEEDS_BOUNDS = (
    "pessimistic ties need finite bounds on the variables that you add to the leader's objective "
    "or to a row on the latency; give them bounds, or use optimistic ties"
)


def worst_for_leader(
    compiled: CompiledModel, replies: Milp, backend: Backend, clock: Clock
) -> Solution:
    """Return the placement and pairing among `replies` that costs the leader most.

    The follower may choose badly, but may not inflate a variable that is only bounded from below.
    So each candidate is valued with all other variables at their best, and set aside if that is
    less than was claimed. With the built-in objective the first candidate stands.
    """
    decisions = np.unique(np.append(compiled.place, compiled.circuit))
    decisions = decisions[decisions != NO_COLUMN]
    search = _with_tight_latency(compiled, replies).minimising(-compiled.leader_objective)
    worst = Solution()
    while True:
        if (claim := backend.solve(search, clock)).unbounded:
            raise UnsupportedError(_NEEDS_BOUNDS)
        if claim.values is None:
            if worst.values is None:
                return claim if claim.infeasible else Solution()
            return worst if claim.infeasible else Solution(worst.values, worst.objective)
        chosen = claim.values[decisions]
        true = backend.solve(replies.fixing(decisions, chosen), clock).require_bounded()
        if true.values is not None and (worst.values is None or true.objective > worst.objective):
            worst = true
        if not (claim.optimal and true.conclusive):
            return Solution(worst.values, worst.objective)
        claimed = -claim.objective
        if worst.values is not None and (
            worst.objective >= claimed or same_latency(worst.objective, claimed)
        ):
            return worst
        search = search.with_rows([no_good_cut(decisions, chosen)])


def _with_tight_latency(compiled: CompiledModel, milp: Milp) -> Milp:
    """Make the latency equal one of its floors, picked by a binary, or its own lower bound."""
    if compiled.leader_objective.weights[compiled.latency] <= 0:
        return milp
    floors, constants = compiled.latency_floors
    spans = [slice(*floors.indptr[row : row + 2]) for row in range(len(constants))]
    sums = [(floors.indices[s], floors.data[s], c) for s, c in zip(spans, constants, strict=True)]
    sums = [(columns[weights != 0], weights[weights != 0], c) for columns, weights, c in sums]
    sums.append((np.zeros(0, dtype=int), np.zeros(0), milp.lower[compiled.latency]))

    def extreme(pick: np.ufunc, columns: np.ndarray, weights: np.ndarray, constant: float) -> float:
        return pick(weights * milp.lower[columns], weights * milp.upper[columns]).sum() + constant

    highest = max(extreme(np.maximum, *floor) for floor in sums)
    big_ms = [highest - extreme(np.minimum, *floor) for floor in sums]
    if not math.isfinite(max(big_ms)):
        raise UnsupportedError(_NEEDS_BOUNDS)
    milp, picks = milp.bounded(compiled.latency, upper=highest).with_columns(len(sums))
    rows = [
        Row([*columns, compiled.latency, pick], [*-weights, 1.0, big_m], upper=constant + big_m)
        for (columns, weights, constant), pick, big_m in zip(sums, picks, big_ms, strict=True)
    ]
    return milp.with_rows([*rows, Row(picks, 1.0, 1.0, 1.0)])
