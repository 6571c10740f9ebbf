import json
import os
import signal
import subprocess
import sys

import pytest

import bilevel_vnt as bv
from bilevel_vnt.cli.app import app
from tests.support import ROOT, SHOP, case_path, document, tiny_pod

NULLS = dict.fromkeys(["latency", "hotspots", "migrations", "circuits"])


def test_solve_tells_a_person_what_changes(cli):
    done = cli("solve", SHOP)
    assert (done.returncode, done.stderr) == (0, "")
    for part in (
        "optimal by auto (picked exact)",
        "Circuits that change",
        "Still hot",
        "Rack r1 sets it",
        "Counted as free",
        "What is proven",
    ):
        assert part in done.stdout


def test_json_is_alone_on_standard_output_and_passes_check(cli_process, tmp_path):
    plan, noisy = tmp_path / "plan.json", tmp_path / "noisy.py"
    noisy.write_text("import os\ndef customize(model):\n    print('a')\n    os.write(1, b'b')\n")
    done = cli_process("solve", SHOP, "--json", "--output", plan, "--model", noisy)
    answer = json.loads(done.stdout)
    assert answer == json.loads(plan.read_text())
    assert answer["format"] == "bilevel-vnt-plan"
    assert answer["migrations"][0].keys() == {"vm", "from", "to"}
    assert cli_process("check", SHOP, plan).returncode == 0

    plan.write_text(json.dumps(answer | {"hotspots": 0}))
    done = cli_process("check", SHOP, plan)
    assert done.returncode == 1
    assert "hotspots is given as 0" in done.stdout


@pytest.mark.parametrize(
    ("name", "limit", "status", "code"),
    [("infeasible-01", 60, "infeasible", 3), ("dense-02", 1e-6, "unknown", 4)],
)
@pytest.mark.real_clock
def test_without_a_remapping_the_file_holds_nulls(cli, tmp_path, name, limit, status, code):
    plan = tmp_path / "plan.json"
    done = cli("solve", case_path(name), "--strategy", "exact", "--time-limit", limit, "-o", plan)
    assert done.returncode == code
    assert json.loads(plan.read_text()).items() >= (NULLS | {"status": status}).items()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--strategy", "exatc"], "did you mean 'exact'"),
        (["--time-limit", "-1"], "time limit must be"),
        (["--time-limit", "nan"], "time limit must be"),
        (["--jobs", "0"], "jobs must be"),
        (["--ties", "hopeful"], "optimistic or pessimistic"),
        (["--formulation", "short"], "compact or paper"),
        (["--strategy", "search", "-O", "efort=2"], "did you mean 'effort'"),
        (["--model", "missing.py"], "cannot read missing.py"),
        (["--output", "no/such/plan.json"], "does not exist"),
        (["--output", SHOP], "also an input"),
    ],
)
def test_bad_usage_exits_2_without_a_traceback(cli, arguments, complaint):
    done = cli("solve", SHOP, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr
    assert "Traceback" not in done.stderr


def test_one_pod_without_a_plan_costs_no_other_pod_its_plan(cli, tmp_path):
    data = document("fat-tree-8-three-pods")
    data["vms"][0]["cpu"] = 1e9
    (tmp_path / "pods.json").write_text(json.dumps(data))
    done = cli("solve", tmp_path / "pods.json", "--strategy", "search", "--json", "--jobs", 1)
    pods = json.loads(done.stdout)["pods"]
    assert done.returncode == 3
    assert sorted(pod["migrations"] is None for pod in pods) == [False, False, True]


@pytest.mark.parametrize(
    ("name", "jobs"),
    [("fat-tree-8", 1), pytest.param("fat-tree-8-three-pods", 2, marks=pytest.mark.slow)],
)
def test_ctrl_c_returns_the_best_plan_so_far(tmp_path, name, jobs):
    # The plug-in says when it is under way, so the test need not guess.
    (tmp_path / "patient.py").write_text(
        "import os, time\n"
        "def solve(problem):\n"
        "    start = problem.run('solvers/first_fit_decreasing.py')\n"
        "    os.write(2, b'under way\\n')\n"
        "    while problem.seconds_left > 0:\n"
        "        time.sleep(0.01)\n"
        "    return start\n"
    )
    command = [sys.executable, "-m", "bilevel_vnt", "solve", case_path(name), "--json"]
    command += ["--strategy", tmp_path / "patient.py", "--jobs", str(jobs)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, cwd=ROOT, text=True, start_new_session=True) as child:
        assert any("under way" in line for line in child.stderr)
        os.killpg(child.pid, signal.SIGINT)
        output, errors = child.communicate(timeout=120)
    plan = json.loads(output)
    assert (child.returncode, plan["status"], plan["interrupted"]) == (0, "feasible", True)
    assert "Traceback" not in errors


@pytest.mark.slow
def test_a_killed_run_leaves_no_warning(tmp_path):
    (tmp_path / "idle.py").write_text(
        "import os, time\ndef solve(problem):\n    os.write(2, b'under way\\n')\n    time.sleep(99)"
    )
    command = [sys.executable, "-m", "bilevel_vnt", "solve", case_path("fat-tree-8-three-pods")]
    command += ["--strategy", tmp_path / "idle.py", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        assert any("under way" in line for line in child.stderr)
        child.terminate()
        assert "Warning" not in child.stderr.read()


@pytest.mark.parametrize("strategy", ["exact", "enumerate"])
def test_ctrl_c_in_python_returns_a_plan_that_claims_nothing(strategy):
    instance, texts = bv.load(case_path("conflict-06")), []

    def press_on_fifth(text):
        texts.append(text)
        if len(texts) == 5:
            signal.raise_signal(signal.SIGINT)

    options = {"search": False} if strategy == "exact" else {}
    plan = bv.solve(instance, strategy, options=options, progress=press_on_fifth)
    assert (plan.status, plan.interrupted) == ("feasible", True)
    assert bv.check(instance, plan) == []


@pytest.mark.parametrize("command", [None, *(c.name for c in app.registered_commands)])
def test_help_has_an_example_and_does_not_load_pyomo(command):
    words = ["-X", "importtime", "-m", "bilevel_vnt", *filter(None, [command]), "--help"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0
    assert f"  bilevel-vnt {command or 'solve'}" in done.stdout.partition("Example")[2]
    assert "pyomo" not in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_strict_fails_a_comparison_with_a_failed_row(cli, tmp_path):
    (tmp_path / "idle.py").write_text("def solve(problem):\n    return None\n")
    words = ["compare", "instances/shop.json", "--strategy", tmp_path / "idle.py"]
    assert (cli(*words).returncode, cli(*words, "--strict").returncode) == (0, 1)


def test_the_migrations_file_has_the_step_and_a_mark_for_excel(cli, tmp_path):
    bv.save(tiny_pod([("é", "r0", 55, 10), ("b", "r0", 55, 20)], racks=2), tmp_path / "pod.json")
    cli("solve", tmp_path / "pod.json", "--migrations", tmp_path / "moves.csv")
    header, row = (tmp_path / "moves.csv").read_text(encoding="utf-8").splitlines()
    assert header.startswith("\ufeffvm,") and header.endswith(",step") and row.endswith(",1")
