"""Lines 1–3 of Algorithm 5: the LP, which gives a bound and the probabilities for the draws."""

import math

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution, rounded_up
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Milp, Row
from bilevel_vnt.matrix.row_groups import rows_of, without_costly_routing

_SLACK = 1e-6  # the second LP may exceed the optimum of the first by a solver's tolerance


def relax(problem: RoundingProblem, backend: Backend, clock: Clock) -> Solution:
    """Solve the LP, for a `bound` on whole solutions and the optimum that is best in `tie`."""
    compiled, milp = problem.compiled, problem.milp
    lp = with_equation_24(compiled, without_costly_routing(compiled, milp)).relaxed()
    first = backend.solve(_without_idle_latency(compiled, lp), clock)
    bound = rounded_up(milp, first.bound)
    if first.values is None:
        return Solution(bound=bound)
    limit = first.objective + _SLACK * max(abs(first.objective), np.abs(milp.cost).max(initial=0))
    optima = lp.with_rows([problem.objective.at_most(limit)]).minimising(problem.tie)
    second = backend.solve(optima, clock)
    return Solution(
        first.values if second.values is None else second.values, first.objective, bound
    )


def with_equation_24(compiled: CompiledModel, milp: Milp) -> Milp:
    """Add Eq. 24: optical[link, rack, other] ≤ circuit[rack, other], in the paper's formulation.

    It is added only where the model's row of Eq. 11 implies it for whole values, so the bound
    stays valid when that row was edited. The compact formulation needs nothing added.
    """
    c, rows = compiled.pod.columns, []
    for number in np.flatnonzero(rows_of(compiled, ["optical_needs_circuit"])).tolist():
        index, row = compiled.constraints[number].index(), milp.row(number)
        optical = compiled.column_of[id(compiled.model.follower.optical[index])]
        circuit = compiled.circuit[c.rack_index[index[2]], c.rack_index[index[3]]]
        if milp.integer[optical] and _forbids(milp, row, optical, circuit):
            columns = [optical] if circuit == NO_COLUMN else [optical, circuit]
            rows.append(Row(columns, [1.0, -1.0][: len(columns)], upper=0.0))
    return milp.with_rows(rows)


def _forbids(milp: Milp, row: Row, optical: int, circuit: int) -> bool:
    """Tell whether the row rules out optical = 1 with circuit = 0."""
    least = 0.0
    for column, weight in zip(row.columns.tolist(), row.coefficients.tolist(), strict=True):
        if column == optical:
            least += weight
        elif column != circuit:
            least += weight * (milp.lower if weight > 0 else milp.upper)[column]
    return milp.upper[optical] <= 1 and least > row.upper + _SLACK


def _without_idle_latency(compiled: CompiledModel, milp: Milp) -> Milp:
    """Leave out Eq. 16, unless an objective, a bound or a rule depends on the latency."""
    latency = np.arange(milp.width) == compiled.latency
    in_a_rule = milp.rows_touching(latency)[: len(compiled.user_rows)] & compiled.user_rows
    if (
        milp.cost[compiled.latency]
        or math.isfinite(milp.upper[compiled.latency])
        or in_a_rule.any()
    ):
        return milp
    return milp.without_rows(rows_of(compiled, ["sending_time", "receiving_time"]))
