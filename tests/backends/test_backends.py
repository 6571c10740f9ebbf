"""Every back end gives true answers, and each setting arrives or is refused."""

import itertools
import math
import re
from dataclasses import replace

import highspy
import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends import cbc, glpk, through_pyomo
from bilevel_vnt.backends.base import BackendSettings, Request
from bilevel_vnt.backends.executables import run_program
from bilevel_vnt.backends.registry import open_backend
from bilevel_vnt.errors import SolverError
from tests.backends.helpers import (
    OUR_OWN,
    THROUGH_PYOMO,
    backend,
    ctrl_c_after,
    endless,
    first_on_path,
    milp,
    stand_in,
)
from tests.support import case, expected, figures

INF = math.inf
every_backend = pytest.mark.parametrize("name", OUR_OWN + THROUGH_PYOMO)
KNAPSACK = milp([-5, -4, -3.5], [[2, 3, 1], [4, 1, 2]], -INF, [5, 6.5], upper=1)


@every_backend
@pytest.mark.parametrize("instance", ["tiny-02", "conflict-07", "odd-03", "infeasible-01"])
@pytest.mark.sampled("name")
def test_exact_gives_the_known_answer(name, instance):
    backend(name)
    plan = bv.solve(case(instance), "exact", backend=name, options={"search": False})
    assert figures(plan) == expected(instance)
    assert plan.status in ("optimal", "infeasible")


@every_backend
def test_random_knapsacks_agree_with_trying_everything(name):
    solver, rng = backend(name), np.random.default_rng(1)
    points = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    for _ in range(8):
        cost, rows = rng.normal(size=5), rng.integers(-4, 9, (3, 5))
        low = rng.integers(0, 12, 3)
        high = low + rng.integers(0, 4, 3)
        fits = ((points @ rows.T >= low) & (points @ rows.T <= high)).all(axis=1)
        found = solver.solve(milp(cost, rows, low, high, -1, 2), Clock())
        assert found.conclusive
        assert found.objective == pytest.approx((points[fits] @ cost).min(initial=INF))


@every_backend
@pytest.mark.parametrize("integer", [False, [False, True]])
def test_no_digit_is_lost(name, integer):
    problem = milp([1, 1], [[3, 1]], 10 / 7, INF, integer=integer)
    assert backend(name).solve(problem, Clock()).values[0] == pytest.approx(10 / 21, rel=1e-13)


@every_backend
def test_a_bound_that_is_tighter_by_a_little_counts(name):
    problem = milp([1, 1], [[1, 0], [1, 2]], [1.0005, 2.5], INF, [1, 0], integer=[False, True])
    assert backend(name).solve(problem, Clock()).objective == pytest.approx(2.0005, rel=1e-7)


@every_backend
def test_integers_without_bounds_and_columns_without_rows(name):
    rows = [[2, 0, 0, 0], [0, 2, 0, 0]]
    problem = milp([-1, 1, 0, 1], rows, [-INF, -15], [15, INF], [0, -INF, 3, -2], [INF, INF, 9, 5])
    found = backend(name).solve(problem, Clock())
    assert found.optimal
    assert found.values[[0, 1, 3]].tolist() == [7, -7, -2]
    assert 3 <= found.values[2] <= 9


@every_backend
@pytest.mark.parametrize("integer", [False, True])
def test_unbounded_and_infeasible_are_told_apart(name, integer):
    solver = backend(name)
    found = solver.solve(milp([-1, 0], [[1, -1]], -INF, 1, integer=integer), Clock())
    assert found.bound == -INF and found.values[0] - found.values[1] <= 1
    with pytest.raises(bv.ModelError, match="unbounded"):
        found.require_bounded()
    clash = milp([-1, 0, 0], [[0, 1, 1], [0, 1, 1]], [3, -INF], [INF, 2], integer=integer)
    assert solver.solve(clash, Clock()).infeasible


@every_backend
@pytest.mark.real_clock
def test_a_solve_that_times_out_proves_nothing(name):
    problem = endless()
    found = backend(name).solve(problem, Clock(0.3))
    assert not found.conclusive
    assert found.bound <= 100.25 + 1e-6
    if found.values is not None:
        assert problem.matrix[:-1] @ found.values == pytest.approx(problem.row_lower[:-1], abs=1e-3)


@every_backend
def test_a_gap_ends_the_search_with_a_true_bound(name):
    problem = endless()
    problem = replace(problem, row_lower=np.append(problem.row_lower[:-1], 1e5))
    found = backend(name, gap=0.5).solve(problem, Clock())
    assert not found.optimal
    assert found.objective / 2 <= found.bound <= 1e5 + 1e-3


@pytest.mark.parametrize("name", OUR_OWN)
@pytest.mark.real_clock
def test_ctrl_c_leaves_the_best_point_so_far(name):
    solver = backend(name)
    for patience in (0.3, 1, 3, 10, 30):  # however busy the machine is
        with ctrl_c_after(patience):
            found = solver.solve(endless(), Clock())
        assert not found.conclusive
        if found.values is not None:
            return
    pytest.fail("no point came back")


def log_of(module, solver, monkeypatch):
    """What the real program printed."""
    endings = []

    def listening(*arguments, **keywords):
        endings.append(run_program(*arguments, **keywords))
        return endings[-1]

    monkeypatch.setattr(module, "run_program", listening)
    assert solver.solve(KNAPSACK, Clock(500)).values is not None
    return endings[0].log


@pytest.mark.real_clock
def test_settings_reach_cbc(monkeypatch):
    log = log_of(cbc, backend("cbc", gap=0.25, threads=2, seed=7), monkeypatch)
    changed = dict(re.findall(r"^(\w+) was changed from \S+ to (\S+)", log, re.M))
    assert 400 < float(changed["seconds"]) <= 500
    assert (changed["ratioGap"], changed["threads"], changed["randomCbcSeed"]) == (
        "0.25",
        "102",
        "7",
    )


@pytest.mark.real_clock
def test_settings_reach_glpk(monkeypatch):
    log = " ".join(log_of(glpk, backend("glpk", gap=0.25), monkeypatch).split())
    assert "--mipgap 0.25" in log
    assert re.search(r"--tmlim (4\d\d|500)\b", log)


@pytest.mark.real_clock
def test_settings_reach_scip():
    model, _ = backend("scip", gap=0.25, seed=7).prepare(Request(KNAPSACK, Clock(500)))
    assert 400 < model.getParam("limits/time") <= 500
    assert model.getParam("limits/gap") == 0.25
    assert model.getParam("randomization/randomseedshift") == 7


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
@pytest.mark.real_clock
def test_settings_reach_highs(name, monkeypatch):
    solver, seen, run = backend(name, gap=0.25, threads=1, seed=7), [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: seen.append(h.getOptions()) or run(h))
    solver.solve(KNAPSACK, Clock(500))
    assert 400 < seen[0].time_limit <= 500
    assert (seen[0].mip_rel_gap, seen[0].threads, seen[0].random_seed) == (0.25, 1, 7)


READERS = {
    "gurobi": lambda m: (m.Params.TimeLimit, m.Params.MIPGap, m.Params.Threads, m.Params.Seed),
    "xpress": lambda m: map(m.getControl, ("timelimit", "miprelstop", "threads", "randomseed")),
    "cplex": lambda m: (
        m.parameters.timelimit.get(),
        m.parameters.mip.tolerances.mipgap.get(),
        m.parameters.threads.get(),
        m.parameters.randomseed.get(),
    ),
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.real_clock
def test_settings_reach_a_commercial_solver(name, monkeypatch):
    solver, made = backend(name, gap=0.25, threads=2, seed=7), []
    factory = through_pyomo.pyo.SolverFactory
    monkeypatch.setattr(
        through_pyomo.pyo, "SolverFactory", lambda name: made.append(factory(name)) or made[-1]
    )
    solver.solve(KNAPSACK, Clock(500))
    limit, *others = READERS[name](made[0]._solver_model)
    assert 400 < limit <= 500
    assert others == [0.25, 2, 7]


@pytest.mark.parametrize(
    ("name", "setting"),
    [("glpk", "threads"), ("glpk", "seed"), ("scip", "threads"), ("mosek", "threads")],
)
def test_a_setting_that_cannot_arrive_is_refused(name, setting):
    with pytest.raises(bv.UnsupportedError, match=f"{name} .* {setting}; .* highs"):
        bv.solve(case("tiny-01"), "exact", backend=name, **{setting: 2})


def test_a_misspelt_name_gets_a_hint(cli):
    done = cli("solve", "instances/shop.json", "--backend", "gurobbi")
    assert done.returncode == 2
    assert "did you mean 'gurobi'" in done.stderr


@pytest.mark.parametrize("name", ["ipopt", "multistart", "asl"])
def test_what_is_no_milp_solver_is_refused(name):
    with pytest.raises(bv.UnsupportedError, match=f"back end {name} cannot be used"):
        open_backend(name, BackendSettings())


@pytest.mark.parametrize(("name", "package"), [("cbc", "coinor-cbc"), ("glpk", "glpk-utils")])
def test_a_missing_program_says_how_to_get_it(name, package, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(bv.UnsupportedError, match=f"apt install {package}"):
        open_backend(name, BackendSettings())


@pytest.mark.parametrize(("name", "program"), [("cbc", "cbc"), ("glpk", "glpsol")])
def test_a_crash_is_a_failure_and_no_answer(name, program, tmp_path, monkeypatch):
    stand_in(tmp_path, program, "print('out of memory'); sys.exit(3)")
    first_on_path(monkeypatch, tmp_path)
    with pytest.raises(SolverError, match=r"exit code 3.*out of memory"):
        open_backend(name, BackendSettings()).solve(KNAPSACK, Clock())


def test_a_problem_that_crashes_cbc_gets_an_answer():
    problem = milp([1, 1, 1], [[1, -2, 3], [0, 3, 2]], [3.5, 1.5], [4.5, 1.75], upper=1)
    assert backend("cbc").solve(problem, Clock()).infeasible


@pytest.mark.real_clock
def test_infeasible_after_the_limit_is_not_believed(tmp_path, monkeypatch):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\n"
        "open('status.txt', 'w').write('Infeasible - objective value 0'); time.sleep(600)"
    )
    stand_in(tmp_path, "cbc", code)
    first_on_path(monkeypatch, tmp_path)
    assert not open_backend("cbc", BackendSettings()).solve(KNAPSACK, Clock(0.5)).conclusive
