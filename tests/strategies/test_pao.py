"""PAO's solvers and MibS run on the user's model, and claim no more than they have shown."""

import json
import signal
import sys

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.backends.highs import Highs
from bilevel_vnt.bilevel.proposals import Proposals
from tests.backends.helpers import loaded, require, stand_in
from tests.brute_force import bilevel_optimum, states
from tests.strategies.changes import CHANGES, leader_value, telling_pod, true_optimum
from tests.support import case, expected, figures, slow_among, tiny_pod

SMALL = telling_pod("none")  # the selection that looks best without the follower is not


@pytest.fixture
def small(tmp_path):
    return loaded(SMALL, tmp_path)


def notes(plan):
    return " ".join(plan.pods[0].notes)


@pytest.mark.parametrize("strategy", ["pao-pccg", "pao-mibs"])
@pytest.mark.parametrize(
    "name",
    slow_among(
        ["tiny-01", "tiny-02", "tiny-03", "conflict-07", "infeasible-01"],
        ["tiny-02", "tiny-03", "conflict-07"],
    ),
)
@pytest.mark.sampled
def test_the_known_answer_is_proven(strategy, name):
    require(strategy)
    plan = bv.solve(case(name), strategy)
    assert figures(plan) == expected(name)
    assert plan.status in ("optimal", "infeasible")


@pytest.mark.parametrize("strategy", ["pao-pccg", "pao-mibs"])
@pytest.mark.parametrize(
    "change", slow_among(CHANGES, ["none", "leader's rule", "follower's weights"])
)
@pytest.mark.sampled
def test_changes_agree_with_the_brute_force(strategy, change, tmp_path):
    require(strategy)
    pod = telling_pod(change)
    plan = bv.solve(loaded(pod, tmp_path), strategy, customize=CHANGES[change][0])
    assert plan.status == "optimal"
    assert leader_value(plan, change) == pytest.approx(true_optimum(pod, change))


@pytest.mark.parametrize("strategy", ["pao-fa", "pao-reg"])
@pytest.mark.parametrize("change", ["none", "follower's rule", "leader's rule", "free variables"])
@pytest.mark.sampled
def test_the_true_follower_replies_to_a_relaxed_selection(strategy, change, small):
    require(strategy)
    model = bv.build_model(small, customize=CHANGES[change][0])
    plan = bv.solve(model, strategy)
    assert plan.status == "feasible"
    assert bv.check(model, plan) == []
    moved = {move["vm"] for move in json.loads(plan.to_json())["migrations"]}
    allowed = filter(CHANGES[change][1].get("follower_rule", bool), states(SMALL))
    assert plan.hotspots == min(state.hotspots for state in allowed if state.moved == moved)
    assert {vm for vm in model.vms if model.stays[vm].value == 0} == moved


def test_fa_solves_the_relaxed_problem(small):
    """The follower keeps `spare` as low as it may; the leader wants it high, and so moves v2."""

    def tempt(model):
        f = model.follower
        f.spare = pyo.Var(bounds=(0, 5))
        f.forced = pyo.Constraint(expr=f.spare >= 1 - model.stays["v2"])
        f.objective.set_value(f.hotspots + f.spare)
        model.objective.set_value(model.migrations - 10 * f.spare)

    assert "v2" not in bilevel_optimum(SMALL, leader_objective=lambda s: len(s.moved)).moved
    model = bv.build_model(small, customize=tempt)
    plan = bv.solve(model, "pao-fa")
    assert (model.stays["v2"].value, model.follower.spare.value, notes(plan)) == (0, 1, "")


@pytest.mark.parametrize("options", [{"iterations": 1}, {"bigm": 1}, {"epsilon": 1e4}])
@pytest.mark.slow
def test_pccg_that_falls_short_says_so(options, small):
    plan = bv.solve(small, "pao-pccg", options=options)
    assert plan.status in ("feasible", "unknown")
    assert "PCCG" in notes(plan)
    assert plan.pods[0].leader_bound <= bilevel_optimum(SMALL).latency


@pytest.mark.slow
def test_a_continuous_choice_is_taken_by_pccg_and_refused_by_mibs(small, tmp_path):
    def allowance(model):
        model.room = pyo.Var(bounds=(0, 1))
        model.follower.room = pyo.Constraint(
            expr=model.follower.place["v0", "r0"] <= 1 + model.room
        )

    plan = bv.solve(small, "pao-pccg", customize=allowance)
    assert plan.latency == pytest.approx(bilevel_optimum(SMALL).latency)
    options = {"executable": str(stand_in(tmp_path, "mibs", ""))}
    with pytest.raises(bv.UnsupportedError, match=r"pao-mibs.* room.*pao-pccg"):
        bv.solve(small, "pao-mibs", customize=allowance, options=options)


@pytest.mark.parametrize("strategy", ["pao-pccg", "pao-fa"])
@pytest.mark.real_clock
@pytest.mark.slow
def test_the_settings_reach_paos_milps(strategy, small, monkeypatch):
    seen, options = [], Highs.options

    def listening(backend, request):
        frame = sys._getframe()
        while frame and not frame.f_globals["__name__"].startswith("pao."):
            frame = frame.f_back
        seen.extend([options(backend, request)] if frame else [])
        return options(backend, request)

    monkeypatch.setattr(Highs, "options", listening)
    bv.solve(small, strategy, gap=0.01, threads=1, seed=7, time_limit=500)
    assert {(o["mip_rel_gap"], o["threads"], o["random_seed"]) for o in seen} == {(0.01, 1, 7)}
    assert all(o["time_limit"] < 500 for o in seen)


@pytest.mark.parametrize("strategy", ["pao-pccg", "pao-mibs", "pao-fa", "pao-reg"])
def test_a_time_limit_proves_nothing(strategy, ticking):
    require(strategy)
    plan = bv.solve(case("conflict-03"), strategy, time_limit=ticking(100))
    assert plan.status in ("feasible", "unknown")
    assert notes(plan)


def test_ctrl_c_leaves_pccgs_best_plan(small, monkeypatch):
    check = Proposals.check
    monkeypatch.setattr(
        Proposals, "check", lambda *a: (signal.raise_signal(signal.SIGINT), check(*a))
    )
    plan = bv.solve(small, "pao-pccg")
    assert (plan.status, plan.interrupted) == ("feasible", True)
    assert bv.check(small, plan) == []


def mibs_point(selection):
    staying = [n for n, vm in enumerate(SMALL["vms"]) if vm["id"] not in selection.moved]
    lines = "".join(f"UL[{n}]: 1\n" for n in staying)
    return f"Upper-level objective value: {selection.latency}\n\n{lines}LL[0]: 1\n"


def with_stand_in(small, tmp_path, code, **keywords):
    options = {"executable": str(stand_in(tmp_path, "other-mibs", code))}
    return bv.solve(small, "pao-mibs", options=options, **keywords)


def test_a_crash_of_mibs_leaves_its_best_point(small, tmp_path):
    best = bilevel_optimum(SMALL)
    worse = bilevel_optimum(SMALL, leader_rule=lambda state: state.latency > best.latency)
    log = mibs_point(best) + mibs_point(worse)
    plan = with_stand_in(small, tmp_path, f"print({log!r}); sys.exit(134)")
    assert (plan.status, plan.latency) == ("feasible", pytest.approx(best.latency))
    assert "exit code 134" in notes(plan)


def test_an_optimum_of_mibs_that_the_follower_denies_is_not_believed(small, tmp_path):
    tempting = min(states(SMALL), key=lambda state: state.latency)
    staying = [n for n, vm in enumerate(SMALL["vms"]) if vm["id"] not in tempting.moved]
    log = "\n".join(
        [
            "Alps0208I Search completed.",
            f"Alps0260I Best solution found had quality {tempting.latency}",
            "First stage (upper level) variable values:",
            *(f"x{n} = 1" for n in staying),
            "Second stage (lower level) variable values:",
        ]
    )
    plan = with_stand_in(small, tmp_path, f"print({log!r})")
    assert plan.status == "feasible"
    assert "does not bear out" in notes(plan)


@pytest.mark.real_clock
def test_settings_reach_mibs_and_its_files_are_gone(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = tmp_path / "record.txt"
    code = f"open({str(record)!r}, 'w').write('\\n'.join([os.getcwd(), *sys.argv[1:]]))"
    plan = with_stand_in(small, tmp_path, code, gap=0.25, threads=2, time_limit=500)
    folder, *words = record.read_text().splitlines()
    given = dict(zip(words[::2], words[1::2], strict=True))
    assert (given["-Blis_optimalRelGap"], given["-MibS_maxThreadsLL"]) == ("0.25", "2")
    assert 400 < float(given["-Alps_timeLimit"]) < 600
    assert plan.status == "unknown"
    assert not (tmp_path / folder).exists()
    assert not list(tmp_path.glob("model.*"))


@pytest.mark.parametrize(("strategy", "hint"), [("pao-mibs", "coin-or/MibS"), ("pao-reg", "ipopt")])
def test_a_missing_program_says_how_to_get_it(strategy, hint, small):
    with pytest.raises(bv.UnsupportedError, match=f"no-such-program was not found.*{hint}"):
        bv.solve(small, strategy, options={"executable": "no-such-program"})


def test_a_failure_of_the_nlp_solver_is_no_plan(small, tmp_path):
    options = {"executable": str(stand_in(tmp_path, "ipopt", "print('no licence')"))}
    plan = bv.solve(small, "pao-reg", options=options)
    assert (plan.status, plan.migrations) == ("unknown", None)
    assert "no licence" in notes(plan)


def test_the_command_lists_what_can_run(cli):
    listing = json.loads(cli("strategies", "--json").stdout)
    strategies, backends = ({e["name"]: e for e in listing[k]} for k in ("strategies", "backends"))
    assert strategies["exact"]["ties"] == ["optimistic", "pessimistic"]
    assert not strategies["pao-fa"]["proves_optimal"]
    assert {o["name"]: o["default"] for o in strategies["pao-reg"]["options"]}["rho"] == 1e-4
    assert backends["highs"]["available"]
    assert backends["glpk"]["settings"]["seed"] is None
    assert all(e["available"] == (e["missing"] is None) for e in (strategies | backends).values())


def test_fa_moves_nothing_in_a_pod_that_fits_and_keeps_its_rules():
    vms = [("a", "r0", 40, 10), ("b", "r0", 40, 20), ("c", "r1", 10, 30), ("d", "r2", 10, 30)]
    model = bv.build_model(tiny_pod(vms, racks=4, circuits=[("r0", "r1"), ("r2", "r3")]))
    model.budget = pyo.Constraint(expr=model.migrations <= 50)
    assert bv.solve(model, "pao-fa").migrations == []
