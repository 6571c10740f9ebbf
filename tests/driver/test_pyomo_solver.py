import io
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.util.infeasible import find_infeasible_constraints

import bilevel_vnt as bv
from tests.support import ROOT, SHOP, one_must_go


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


@pytest.mark.parametrize("arguments", [{"options": {"gapp": 1}}, {"keepfiles": True}])
def test_what_it_cannot_honour_is_refused_by_name(arguments):
    with pytest.raises(bv.InputError, match=r"gapp|keepfiles"):
        pyo.SolverFactory("bilevel_vnt").solve(bv.build_model(one_must_go()), **arguments)


@pytest.mark.parametrize("imports", ["bilevel_vnt, pyomo.environ", "pyomo.environ, bilevel_vnt"])
def test_it_is_registered_in_either_order_of_imports(imports):
    code = f"import {imports}; assert pyomo.environ.SolverFactory('bilevel_vnt').available()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture(params=["small", "large"])
def model(request):
    if request.param == "large":
        request.getfixturevalue("as_large_pod")
    return bv.build_model(bv.load(SHOP))


def test_stored_results_restore_both_levels(model):
    solver, f = pyo.SolverFactory("bilevel_vnt"), model.follower
    model.solutions.store_to(results := solver.solve(model))
    first = solver.plan
    model.pin = pyo.Constraint(expr=model.stays["web"] == 1)
    solver.solve(model)
    assert f.latency.value == 4
    model.solutions.load_from(results)
    assert (f.latency.value, model.stays["web"].value) == (3.2, 0)
    assert [f.place["web", rack].value for rack in model.racks] == [0, 0, 1, 0]
    assert all(f.circuit[pair].value == 1 for pair in first.circuits)


def test_results_can_be_looked_at_before_they_are_loaded(model):
    results = pyo.SolverFactory("bilevel_vnt").solve(model, load_solutions=False)
    assert (results.problem.upper_bound, model.follower.latency.value) == (3.2, None)
    model.solutions.load_from(results)
    assert (model.follower.latency.value, pyo.value(model.migrations)) == (3.2, 2)


def test_a_warm_start_is_the_variables_values(model):
    solver = pyo.SolverFactory("bilevel_vnt")
    solver.solve(model, warmstart=True)
    assert "start" not in solver.plan.options
    solver.solve(model, warmstart=True)
    assert solver.plan.options["start"] and solver.plan.latency == 3.2


def test_pyomo_s_search_for_broken_rows_sees_the_follower(model):
    bv.solve(model)
    model.follower.ban = pyo.Constraint(expr=model.follower.place["web", "r3"] == 0)
    assert [row.name for row, *_ in find_infeasible_constraints(model)] == ["follower.ban"]


def test_duals_get_a_note_and_writers_an_error(model, tmp_path):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert "no duals" in " ".join(bv.solve(model).pods[0].notes)
    with pytest.raises(bv.ModelError, match=r"bv\.export"):
        model.write(str(tmp_path / "shop.lp"))


def test_the_circuits_display_without_addresses(model):
    model.follower.circuit.display(ostream=(out := io.StringIO()))
    assert len(out.getvalue().splitlines()[0]) < 80


@pytest.mark.parametrize("form", ["SOS2", "INC", "CC", "MC", "DCC"])
def test_a_piecewise_cost_works_in_the_forms_that_the_error_names(form):
    model = bv.build_model(bv.load(SHOP))
    model.moves, model.cost = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 20))
    model.count = pyo.Constraint(expr=model.moves == model.migrations)
    curve = {"pw_pts": [0, 1, 2, 8], "f_rule": [0, 1, 9, 20], "pw_constr_type": "EQ"}
    model.curve = pyo.Piecewise(model.cost, model.moves, pw_repn=form, **curve)
    model.objective.set_value(model.follower.latency + model.cost)
    if form == "SOS2":
        with pytest.raises(bv.ModelError, match='pw_repn="INC", "CC", "MC" or "DCC"'):
            bv.solve(model)
    else:
        plan = bv.solve(model)
        assert len(plan.migrations) == 1
        assert plan.pods[0].leader_objective == pytest.approx(plan.latency + 1)


@pytest.mark.parametrize("formulation", ["compact", "paper"])
def test_built_in_rows_are_in_the_instance_s_units(formulation):
    model = bv.build_model(bv.load(SHOP), formulation=formulation)
    f, _ = model.follower, bv.solve(model)
    row = f.capacity["r3", "cpu"]
    assert (row.uslack(), model.remaining_it["r3", "cpu"].upper) == (54, 100)
    assert f.it_hotspot["r3", "cpu"].upper == 70
    row.set_value(row.body <= 40)
    assert bv.solve(model).status == "optimal" and pyo.value(f.load["r3", "cpu"]) <= 40


def test_a_function_is_a_strategy():
    plan = bv.solve(bv.load(SHOP), lambda problem: problem.reply(["api"]))
    assert [move.vm for move in plan.migrations] == ["api"] and plan.reply_proven


def test_a_plan_names_its_rules_and_shows_notes_and_objectives():
    model = bv.build_model(bv.load(SHOP), customize="pin")
    f = model.follower
    f.apart = pyo.Constraint(expr=f.place["web", "r3"] + f.place["db", "r3"] <= 1)
    f.capacity.deactivate()
    model.remaining_it.deactivate()
    model.stays["db"].fix(1)
    model.objective.set_value(f.latency + model.migrations + 7)
    plan = bv.solve(model)
    assert plan.pods[0].models == ["pin"]
    assert set(plan.pods[0].rules) == {
        *("follower.apart", "follower.capacity (edited)", "remaining_it (edited)"),
        *("objective (edited)", "stays (bounds)"),
    }
    for text in ("follower.apart", "ends up over its capacity", "is replaced, and is 7"):
        assert text in plan._repr_html_()


def test_a_thread_may_outlive_the_main_one():
    code = (
        "import threading, bilevel_vnt as bv\n"
        "shop = bv.load('instances/shop.json')\n"
        "def work():\n"
        "    threading.main_thread().join()\n"
        "    print(bv.check_reply(shop, bv.solve(shop)).verdict)\n"
        "threading.Thread(target=work).start()"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "best", done.stderr
