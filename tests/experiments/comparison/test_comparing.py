"""`compare` with its real processes. Each run starts an interpreter, so there are few of them."""

import csv
import json
import signal
import subprocess
import sys
import time

import psutil
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt._runtime.isolated_process import Isolated
from bilevel_vnt.experiments.comparison import runs
from tests.brute_force_checks import instance_of
from tests.strategies.test_every_strategy import CROWDED
from tests.support import EXPECTED, ROOT, case, case_path

FIRST_FIT = ROOT / "solvers" / "first_fit_decreasing.py"


def written(folder, name, text):
    (folder / f"{name}.py").write_text(text)
    return folder / f"{name}.py"


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_the_command_survives_crashes_and_writes_every_format(cli, tmp_path):
    exits = written(tmp_path, "exits", "import os\nprint('noise', flush=True)\nos._exit(7)")
    faults = written(tmp_path, "faults", "import ctypes\ndef solve(_):\n    ctypes.string_at(0)")
    strategies = [part for s in (exits, "exact", faults, FIRST_FIT) for part in ("--strategy", s)]
    outputs = ["--json", "--csv", tmp_path / "runs.csv", "--output", tmp_path / "runs.json"]
    done = cli(
        "compare",
        case_path("conflict-01"),
        *strategies,
        *outputs,
        "--jobs",
        2,
        "--audit-limit",
        600,
    )
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer == json.loads((tmp_path / "runs.json").read_text())
    assert (answer["format"], answer["version"]) == ("bilevel-vnt-comparison", 1)
    exited, exact, faulted, greedy = answer["rows"]
    assert exited["status"] == faulted["status"] == "crashed" and exited["latency"] is None
    assert "code 7" in exited["notes"][0] and "signal 11" in faulted["notes"][0]
    assert exact["latency"] == pytest.approx(EXPECTED["conflict-01"]["optimistic"]["latency"])
    assert (exact["status"], exact["gap"], exact["follower_gap"]) == ("optimal", 0, 0)
    assert (greedy["flags"], greedy["follower_gap"]) == (["reply-not-best"], 2)
    assert greedy["latency"] < greedy["true_latency"] == exact["true_latency"] == exact["latency"]
    table = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [row["latency"] for row in table[:2]] == ["", str(exact["latency"])]


@pytest.mark.slow
def test_an_edited_model_with_its_ties_and_options(tmp_path):
    model = bv.build_model(instance_of(CROWDED))
    model.pin = pyo.Constraint(["small"], rule=lambda m, vm: m.stays[vm] == 1)
    exact, refused = bv.compare(
        model,
        strategies=["exact", "approx"],
        ties="pessimistic",
        options={"draws": 5},
        audit_limit=600,
    ).rows
    assert (exact.status, exact.latency, exact.follower_gap) == ("optimal", 3, 0)
    assert exact.plan.options["ties"] == "pessimistic"
    assert refused.status == "refused" and "cannot break ties" in refused.notes[0]


@pytest.mark.real_clock
def test_an_overrun_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "GRACE_SECONDS", 0.1)
    sleeps = written(tmp_path, "sleeps", "import time\ntime.sleep(600)")
    (row,) = bv.compare(case("tiny-01"), strategies=sleeps, time_limit=0.1).rows
    assert (row.status, row.latency) == ("overran", None)


def test_what_a_run_started_ends_with_it():
    def work():
        import subprocess

        yield subprocess.Popen(["sleep", "600"]).pid
        yield subprocess.run(["sleep", "600"])

    with Isolated(work) as process:
        grandchild = process.next(300)
        with pytest.raises(OutOfTimeError):
            process.next(0.1)
    wait_until(lambda: has_ended(grandchild))


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_rows(tmp_path):
    mark = tmp_path / "pid"
    text = f"import os, time\nopen({str(mark)!r}, 'w').write(str(os.getpid()))\ntime.sleep(600)"
    strategies = [FIRST_FIT, written(tmp_path, "sleeps", text), "exact"]
    arguments = ["compare", case_path("tiny-01"), *(f"--strategy={s}" for s in strategies)]
    with subprocess.Popen(
        [sys.executable, "-m", "bilevel_vnt", *arguments],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as program:
        wait_until(lambda: mark.exists() and mark.read_text())
        program.send_signal(signal.SIGINT)
        lines = program.communicate(timeout=300)[0].splitlines()
    assert program.returncode == 130 and has_ended(int(mark.read_text()))
    runs = lines[lines.index("tiny-01") + 1 :][:3]
    assert [line.split()[1] for line in runs] == ["feasible", "interrupted", "interrupted"]


@pytest.mark.slow
def test_a_crash_does_not_reach_a_dask_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    exits = written(tmp_path, "exits", "import os\nos._exit(7)")
    # The worker is a thread of this process: a crash that reached it would end the tests.
    settings = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.LocalCluster(threads_per_worker=1, **settings) as cluster:
        comparison = bv.compare(
            case("tiny-01"), strategies=[exits, FIRST_FIT], scheduler=cluster.scheduler_address
        )
    assert [row.status for row in comparison.rows] == ["crashed", "feasible"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": ["exact", "exakt"]}, "did you mean 'exact'"),
        ({"strategies": "nowhere.py"}, "cannot read nowhere.py"),
        ({"backends": ["highs", "hihgs"]}, "did you mean 'highs'"),
        ({"options": {"drawz": 3}}, "none of the strategies has an option 'drawz'"),
        ({"options": {"draws": "many"}}, "approx, draws=many: expected int"),
        ({"time_limit": -1}, "time limit must be"),
        ({"audit_limit": 0}, "audit limit must be"),
        ({"ties": "sometimes"}, "ties must be"),
        ({"problems": []}, "at least one instance"),
        ({"problems": "nowhere.json"}, "nowhere.json"),
        ({"problems": {"racks": []}}, "expected an instance"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, message, monkeypatch):
    monkeypatch.setattr(runs, "Isolated", None)
    with pytest.raises(bv.InputError, match=message):
        bv.compare(**{"problems": case("tiny-01")} | arguments)
