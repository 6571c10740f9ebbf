import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends import native_options
from bilevel_vnt.backends.answers import is_point_of
from bilevel_vnt.backends.catalogue import entry_for
from tests.backends.helpers import backend, endless
from tests.support import SHOP, one_must_go

REFUSED = {
    "highs": "mip_abs_gap time_limit objective_bound infinite_cost user_objective_scale "
    "dual_feasibility_tolerance small_matrix_value solve_relaxation",
    "scip": "limits/absgap numerics/epsilon numerics/infinity constraints/countsols/active",
    "cbc": "cuto -cuto CUTOFF sec direction objectiveScale tighten integerT",
    "glpk": "max nomip objbnd",
    "gurobi_persistent": "cutoff time_limit Cut* OptimalityTol",
    "cplex": "mip_tolerances_objdifference mip_tolerances_relobjdifference simplex_limits_upperobj",
    "xpress": "MIPADDCUTOFF 7010 matrixtol",
    "another": "mip_objective_cutoff",
}
LIMITS = [
    ("highs", "mip_max_nodes"),
    ("highs", "mip_max_improving_sols"),
    ("appsi_highs", "mip_max_nodes"),
    *(("scip", f"limits/{name}") for name in ("nodes", "stallnodes", "solutions", "bestsol")),
    ("cbc", "maxNodes"),
    ("cbc", "maxSolutions"),
    ("gurobi", "NodeLimit"),
    ("gurobi", "SolutionLimit"),
    ("cplex", "mip_limits_nodes"),
    ("cplex", "mip_limits_solutions"),
    ("xpress", "maxnode"),
    ("xpress", "maxmipsol"),
]


@pytest.mark.parametrize("name", REFUSED)
def test_an_option_that_voids_proofs_is_refused_by_name(name):
    for option in REFUSED[name].split():
        with pytest.raises(bv.InputError) as refusal:
            native_options.require_harmless(entry_for(name), option, 0.5)
        assert option in str(refusal.value)


def test_a_tolerance_may_be_tightened_but_not_loosened():
    pod, option = one_must_go(), "dual_feasibility_tolerance"
    assert bv.solve(pod, backend_options={option: 1e-9}).status == "optimal"
    with pytest.raises(bv.InputError, match=option):
        bv.rebalance(pod, backend_options={option: 1e-2})


def test_a_cutoff_that_no_list_names_fails_the_trial(monkeypatch):
    monkeypatch.setattr(native_options, "_OF_ANY_SOLVER", "gap")
    monkeypatch.setattr(native_options, "_CUTTING_OFF", {})
    with pytest.raises(bv.InputError, match="cuts off the best solution with cutoff=-5"):
        backend("cbc", native={"cutoff": -5})


@pytest.mark.parametrize(("name", "limit"), LIMITS)
def test_a_native_limit_gives_the_best_point_so_far(name, limit):
    problem = endless()
    found = backend(name, native={limit: 1}).solve(problem, Clock())
    assert found.bound <= 100.25 + 1e-6 < found.objective < np.inf
    assert is_point_of(problem, found.values)


@pytest.mark.parametrize(("name", "limit"), LIMITS)
@pytest.mark.sampled("name")
def test_a_native_limit_costs_at_most_the_proof(name, limit):
    backend(name)
    shop, options = bv.load(SHOP), {"backend": name, "backend_options": {limit: 1}}
    for plan, best in (bv.solve(shop, "exact", **options), 3.2), (bv.rebalance(shop, **options), 4):
        assert plan.status.has_remapping and not any("Failed" in n for n in plan.pods[0].notes)
        assert plan.status == "feasible" or plan.latency == pytest.approx(best)
