"""Users' strategies: what they are given, and what they cannot get away with."""

import json
import pickle
import sys
import textwrap

import pytest

import bilevel_vnt as bv
from bilevel_vnt.driver.registry import all_strategies, find_strategy
from bilevel_vnt.driver.strategy import BUILT_IN
from tests.brute_force_checks import instance_of
from tests.strategies.test_every_strategy import CROWDED
from tests.support import ROOT, case, expected, figures

POD = instance_of(CROWDED)


@pytest.fixture
def plug_in(tmp_path):
    """Write a file whose `solve` has this body, which starts on line 5."""

    def write(body, header=""):
        file = tmp_path / "mine.py"
        head = f"import pyomo.environ as pyo\nimport bilevel_vnt as bv\n{header}\n"
        body = textwrap.indent(textwrap.dedent(body).strip(), "    ")
        file.write_text(f"{head}def solve(problem):\n{body}\n")
        return file

    return write


def test_moves_become_a_checked_plan(plug_in):
    file = plug_in("return bv.Outcome({'large': 'c', 'small': 'a'}, notes=['Mine.'])")
    plan = bv.solve(POD, file)
    assert (plan.status, plan.strategy, plan.pods[0].notes) == ("feasible", str(file), ["Mine."])
    assert figures(plan) == {"latency": 3, "migrations": 1, "hotspots": 0}
    assert plan.circuits == [("a", "c")] and not plan.reply_proven
    assert bv.check(POD, plan) == []


@pytest.mark.parametrize(
    ("answer", "note"),
    [
        ("None", "returned no outcome"),
        ("bv.Outcome({})", "cpu load 11 is above the capacity 10"),
        ("bv.Outcome({'smal': 'b'})", "no VM 'smal' in this pod (did you mean 'small'?)"),
        ("bv.Outcome({'small': ['b']})", "no rack ['b']"),
    ],
)
def test_a_wrong_plan_is_no_plan(plug_in, answer, note):
    plan = bv.solve(POD, plug_in(f"return {answer}"))
    assert (plan.status, plan.latency) == ("unknown", None)
    assert note in " ".join(plan.pods[0].notes)


def test_own_moves_are_held_to_the_users_rules(plug_in):
    file = plug_in("return bv.Outcome({'small': 'b'})")
    plan = bv.solve(POD, file, customize=lambda m: m.follower.circuit["a", "b"].fix(0))
    assert plan.status == "feasible" and ("a", "b") not in plan.circuits
    plan = bv.solve(POD, file, customize=lambda m: m.stays["small"].fix(1))
    assert plan.status == "unknown" and "stays[small]" in " ".join(plan.pods[0].notes)


def test_optimal_takes_a_proof_for_that_very_placement(plug_in):
    def status(body):
        return bv.solve(POD, plug_in(body)).status

    assert status("return problem.reply(['small'])") == "feasible"
    assert status("return bv.Outcome(problem.run('exact').moves, notes=['A copy.'])") == "optimal"
    assert status("problem.run('exact'); return problem.reply(['large'])") == "feasible"
    assert (
        status("best = problem.run('exact'); best.moves['small'] = 'c'; return best") == "feasible"
    )
    with pytest.raises(bv.InputError, match=r"mine\.py, line 5: TypeError.*reply_proven"):
        status("return bv.Outcome({'small': 'b'}, reply_proven=True)")


def test_a_proof_that_there_is_no_plan_is_passed_on(plug_in):
    plan = bv.solve(case("infeasible-01"), plug_in("return problem.run('exact')"))
    assert plan.status == "infeasible"


def test_reply_and_best(plug_in):
    body = """
        free, slow = problem.reply(['small']), problem.reply(['large'])
        assert (free.latency, free.hotspots, free.reply_proven) == (0, 0, True)
        assert (slow.moves, slow.leader_objective) == ({'large': 'c'}, 3)
        assert problem.reply([]) is None and problem.best(None) is None
        return problem.best(slow, None, free)
    """
    assert bv.solve(POD, plug_in(body)).latency == 0


@pytest.mark.parametrize("as_object", [False, True])
def test_the_model_is_a_fresh_copy_with_the_users_changes(plug_in, as_object):
    body = """
        model = problem.model(movable=['small', 'large'])
        assert problem.changed and problem.solve_milp(model) == 'optimal'
        picked = [vm for vm in ('small', 'large') if model.stays[vm].value == 0]
        model.never = pyo.Constraint(expr=model.stays['other'] == 0)
        assert problem.solve_milp(model) == 'infeasible'
        return problem.reply(picked)
    """
    changes = {"customize": lambda model: model.stays["small"].fix(1)}
    problem = bv.build_model(POD, **changes) if as_object else POD
    plan = bv.solve(problem, plug_in(body), **({} if as_object else changes))
    assert [move.vm for move in plan.migrations] == ["large"] and plan.reply_proven


def test_any_linear_model_goes_to_the_back_end(plug_in):
    body = """
        m = pyo.ConcreteModel()
        m.take = pyo.Var([3, 4, 5], domain=pyo.Binary)
        m.fits = pyo.Constraint(expr=sum(n * m.take[n] for n in m.take) <= 8)
        m.most = pyo.Objective(expr=sum(n * m.take[n] for n in m.take), sense=pyo.maximize)
        status = problem.solve_milp(m)
        return bv.Outcome({'small': 'b'}, notes=[f'{status} {m.take.extract_values()}'])
    """
    plan = bv.solve(POD, plug_in(body), backend="highs")
    assert plan.pods[0].notes == ["optimal {3: 1, 4: 0, 5: 1}"]


@pytest.mark.real_clock
def test_options_seed_time_and_progress_arrive(plug_in):
    file = plug_in(
        """
        problem.progress('halfway')
        seen = dict(problem.options), problem.seed, 0 < problem.seconds_left <= 600
        return bv.Outcome({'small': 'b'}, notes=[repr(seen)])
        """,
        header="OPTIONS = {'depth': 2, 'greedy': True, 'rate': 0.5}",
    )
    heard, options = [], {"depth": "7", "greedy": "false"}
    plan = bv.solve(POD, file, options=options, seed=4, time_limit=600, progress=heard.append)
    assert plan.pods[0].notes == [repr(({"depth": 7, "greedy": False, "rate": 0.5}, 4, True))]
    assert plan.options["strategy"]["depth"] == 7 and "halfway" in heard
    with pytest.raises(bv.InputError, match=r"no option 'deph' \(did you mean 'depth'"):
        bv.solve(POD, file, options={"deph": 1})
    with pytest.raises(bv.InputError, match="depth=deep: expected int"):
        bv.solve(POD, file, options={"depth": "deep"})


def test_options_must_be_declared_well(plug_in):
    with pytest.raises(bv.InputError, match="it takes: none"):
        bv.solve(POD, plug_in("return None"), options={"depth": 1})
    with pytest.raises(bv.InputError, match=r"OPTIONS of .* must be a dict"):
        bv.solve(POD, plug_in("return None", header="OPTIONS = ['depth']"))


def test_pessimistic_ties_are_never_ignored(plug_in):
    def solve(body, header=""):
        return bv.solve(POD, plug_in(body, header), ties="pessimistic")

    with pytest.raises(bv.UnsupportedError, match=r"mine\.py cannot break ties.*exact"):
        solve("return problem.reply(['small'])")
    assert solve("return problem.reply(['small'])", "PESSIMISTIC = True").latency == 1
    plan = solve("return bv.Outcome({'small': 'b'})", "PESSIMISTIC = True")
    assert plan.status == "unknown" and "placed the VMs" in plan.pods[0].notes[0]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = 1\nreturn x / 0", r"mine\.py, line 6: ZeroDivisionError.*\n +return x / 0"),
        ("raise SystemExit(3)", r"mine\.py, line 5: SystemExit"),
        ("problem.reply(['smal'])", r"mine\.py, line 5: there is no VM 'smal'"),
        ("problem.reply('small')", r"line 5: expected a collection of VM ids"),
        ("problem.best(bv.Outcome({}))", r"line 5: best compares outcomes from reply and run"),
        ("return {'small': 'b'}", r"must return None or Outcome\(moves\)"),
        ("return (", r"mine\.py, line 5: SyntaxError"),
    ],
)
def test_mistakes_are_shown_with_file_and_line(plug_in, body, message):
    with pytest.raises(bv.BilevelError, match=message):
        bv.solve(POD, plug_in(body))


def test_a_file_must_exist_and_define_solve():
    with pytest.raises(bv.InputError, match=r"cannot read nowhere\.py"):
        bv.solve(POD, "nowhere.py")
    with pytest.raises(bv.BilevelError, match=r"must define a function solve\(problem\)"):
        bv.solve(POD, ROOT / "models" / "pin.py")


def test_a_files_text_travels_with_the_strategy(plug_in):
    file = plug_in("return None", header="OPTIONS = {'depth': 2}")
    sent = pickle.dumps(find_strategy(str(file)))
    file.unlink()
    assert pickle.loads(sent).parse_options({}).depth == 2


@pytest.fixture
def distribution(tmp_path, monkeypatch):
    """A real installed package, as pip leaves it."""
    (tmp_path / "tiny_strategies.py").write_text(
        '"""Ask exact."""\nOPTIONS = {"of": "exact"}\n'
        "def solve(problem):\n    return problem.run(problem.options['of'])\n"
        "def clumsy(problem):\n    return problem.nothing\n"
    )
    info = tmp_path / "tiny_strategies-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny-strategies\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[bilevel_vnt.strategies]\nask = tiny_strategies\nclumsy = tiny_strategies:clumsy\n"
        "broken = tiny_gone:solve\nexact = tiny_strategies\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tiny_strategies", raising=False)
    return tmp_path


def test_an_entry_point_is_a_strategy(distribution):
    plan = bv.solve(case("tiny-01"), "ask", options={"of": "enumerate"})
    assert (plan.status, plan.strategy, figures(plan)) == ("optimal", "ask", expected("tiny-01"))
    with pytest.raises(bv.InputError, match=r"tiny_strategies\.py, line 6: AttributeError"):
        bv.solve(POD, "clumsy")
    with pytest.raises(bv.InputError, match=r"broken cannot be loaded.*tiny_gone"):
        bv.solve(POD, "broken")
    with pytest.raises(bv.InputError, match="did you mean 'clumsy'"):
        bv.solve(POD, "clumzy")


def test_a_broken_entry_point_costs_one_row(distribution):
    found = {strategy.name: strategy for strategy in all_strategies()[len(BUILT_IN) :]}
    assert (found["ask"].summary, found["ask"].missing()) == ("Ask exact.", None)
    assert "No module named 'tiny_gone'" in found["broken"].missing()
    assert "shares its name" in found["exact"].missing()
    assert find_strategy("exact") is BUILT_IN["exact"]


def test_the_strategies_command_lists_entry_points(distribution, cli_process, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(distribution))
    done = cli_process("strategies", "--json")
    assert done.returncode == 0, done.stderr
    assert {"ask", "broken"} <= {row["name"] for row in json.loads(done.stdout)["strategies"]}
