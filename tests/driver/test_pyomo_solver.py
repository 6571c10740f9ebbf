import subprocess
import sys

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.support import one_must_go


def test_it_gives_standard_results_and_loads_the_values(capfd):
    model, solver = bv.build_model(one_must_go()), pyo.SolverFactory("bilevel_vnt")
    solver.options["strategy"] = "exact"
    results = solver.solve(model, tee=True, timelimit=60, options={"search": False})
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == results.problem.upper_bound == 1
    assert (pyo.value(model.objective), model.stays["a"].value) == (1, 0)
    assert solver.plan.options["time_limit"] == 60
    assert solver.plan.options["strategy"] == {"search": False}
    assert "HiGHS" in capfd.readouterr().out


def test_no_plan_is_infeasible():
    model = bv.build_model(one_must_go())
    model.stays.fix(1)
    results = pyo.SolverFactory("bilevel_vnt").solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize(
    "arguments", [{"options": {"gapp": 1}}, {"keepfiles": True}, {"load_solutions": False}]
)
def test_what_it_cannot_honour_is_refused_by_name(arguments):
    with pytest.raises(bv.InputError, match=r"gapp|keepfiles|load_solutions"):
        pyo.SolverFactory("bilevel_vnt").solve(bv.build_model(one_must_go()), **arguments)


@pytest.mark.parametrize("imports", ["bilevel_vnt, pyomo.environ", "pyomo.environ, bilevel_vnt"])
def test_it_is_registered_in_either_order_of_imports(imports):
    code = f"import {imports}; assert pyomo.environ.SolverFactory('bilevel_vnt').available()"
    subprocess.run([sys.executable, "-c", code], check=True)
