"""The pessimistic tie rule: of the follower's best replies, the worst for the leader."""

import math

import numpy as np

from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.clock import Clock
from bilevel_vnt.errors import ModelError, UnsupportedError
from bilevel_vnt.formulation.milp import Milp, Row, differs_from
from bilevel_vnt.formulation.program import NO_COLUMN, Program
from bilevel_vnt.plan.evaluation import same_latency

_NEEDS_BOUNDS = (
    "pessimistic ties need finite bounds on the variables that you add to the leader's objective "
    "or to a row on the latency; give them bounds, or use optimistic ties"
)


def worst_for_leader(program: Program, replies: Milp, backend: Backend, clock: Clock) -> Solution:
    """The placement and pairing among `replies` that costs the leader most.

    The follower may choose badly, but may not inflate a variable that is only bounded from below.
    So each candidate is valued with all other variables at their best, and set aside if that is
    less than was claimed. With the built-in objective the first candidate stands.
    """
    decisions = np.unique(np.append(program.place, program.circuit))
    decisions = decisions[decisions != NO_COLUMN]
    search = _with_tight_latency(program, replies).minimising(-program.leader_objective)
    worst = Solution()
    while True:
        try:
            claim = backend.solve(search, clock)
        except ModelError as error:
            raise UnsupportedError(_NEEDS_BOUNDS) from error
        if claim.values is None:
            if worst.values is None:
                return claim if claim.infeasible else Solution()
            return worst if claim.infeasible else Solution(worst.values, worst.objective)
        chosen = claim.values[decisions]
        true = backend.solve(replies.fixing(decisions, chosen), clock)
        if true.values is not None and (worst.values is None or true.objective > worst.objective):
            worst = true
        if not (claim.optimal and true.conclusive):
            return Solution(worst.values, worst.objective)
        claimed = -claim.objective
        if worst.values is not None and (
            worst.objective >= claimed or same_latency(worst.objective, claimed)
        ):
            return worst
        search = search.with_rows([differs_from(decisions, chosen)])


def _with_tight_latency(program: Program, milp: Milp) -> Milp:
    """Make the latency equal one of its floors, picked by a binary, or its own lower bound."""
    if program.leader_objective.weights[program.latency] <= 0:
        return milp
    floors, constants = program.latency_floors
    spans = [slice(*floors.indptr[row : row + 2]) for row in range(len(constants))]
    sums = [(floors.indices[s], floors.data[s], c) for s, c in zip(spans, constants, strict=True)]
    sums = [(columns[weights != 0], weights[weights != 0], c) for columns, weights, c in sums]
    sums.append((np.zeros(0, dtype=int), np.zeros(0), milp.lower[program.latency]))

    def extreme(pick: np.ufunc, columns: np.ndarray, weights: np.ndarray, constant: float) -> float:
        return pick(weights * milp.lower[columns], weights * milp.upper[columns]).sum() + constant

    highest = max(extreme(np.maximum, *floor) for floor in sums)
    big_ms = [highest - extreme(np.minimum, *floor) for floor in sums]
    if not math.isfinite(max(big_ms)):
        raise UnsupportedError(_NEEDS_BOUNDS)
    milp, picks = milp.bounded(program.latency, upper=highest).with_columns(len(sums))
    rows = [
        Row([*columns, program.latency, pick], [*-weights, 1.0, big_m], upper=constant + big_m)
        for (columns, weights, constant), pick, big_m in zip(sums, picks, big_ms, strict=True)
    ]
    return milp.with_rows([*rows, Row(picks, 1.0, 1.0, 1.0)])
