import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.simulation.results import estimate
from bilevel_vnt.experiments.simulation.scenario import Scenario
from tests.support import case, expected

SMALL = {"k": 4, "pods": 1, "steps": 3, "strategies": "search"}
PLUG_IN = """
import json, time
from pathlib import Path

OPTIONS = {{"idle": False, "tag": ""}}

def solve(problem):
    log, gate = Path({log!r}), Path({gate!r})
    pod = problem.instance
    with log.open("a") as file:
        print(json.dumps([problem.options, [vm.cpu for vm in pod.vms.values()]]), file=file)
    while gate.exists() and len(log.read_text().splitlines()) > 6:
        time.sleep(0.01)
    return None if problem.options["idle"] else problem.run("search")
"""


def write(folder, racks, vms):
    racks = [{"cpu": cpu, "memory": 99, "io": 99, "eps": 2} | rack for rack, cpu in racks]
    vms = [{"id": vm, "rack": rack, "cpu": cpu, "memory": 4} for vm, rack, cpu in vms]
    (folder / "dc.json").write_text(json.dumps({"racks": racks, "vms": vms}))
    return bv.load(folder / "dc.json")


@pytest.fixture
def plug_in(tmp_path):
    """A strategy that logs what it is given and, while the gate exists, hangs from call 7."""
    source = PLUG_IN.format(log=str(tmp_path / "log"), gate=str(tmp_path / "gate"))
    (tmp_path / "logged.py").write_text(source)
    return tmp_path / "logged.py"


def calls(folder):
    return [json.loads(line) for line in (folder / "log").read_text().splitlines()]


def untimed(rows):
    return [{name: v for name, v in row.items() if "seconds" not in name} for row in rows]


def tables(folder):
    files = (folder / f"{name}.csv" for name in ("steps", "runs", "summary"))
    return [untimed(csv.DictReader(file.read_text().splitlines())) for file in files]


def test_the_plan_becomes_the_next_state():
    result = bv.simulate(case("figure-2"), strategies="exact", runs=1, steps=2, variation=0)
    first, second = result.steps
    assert {n: first[n] for n in ("latency", "migrations", "hotspots")} == expected("figure-2")
    assert (second["status"], second["latency"]) == ("quiet", None)
    assert second["hotspots_before"] == first["hotspots"]
    assert first["hotspot_ratio"] == first["hotspots"] / 12
    assert result.summary[0]["latency"] == first["latency"]


def test_steps_without_a_plan_are_counted_and_other_pods_are_still_remapped(tmp_path):
    racks = [({"id": pod + rack, "pod": pod}, 10) for pod in "pq" for rack in "12"]
    instance = write(tmp_path, racks, [("a", "p1", 6), ("b", "p1", 6), ("huge", "q1", 11)])
    result = bv.simulate(instance, strategies="exact", runs=2, steps=3, variation=0)
    assert [step["remapped_pods"] for step in result.steps] == [1, 0, 0] * 2
    assert [step["pods_without_plan"] for step in result.steps] == [1] * 6
    row = result.summary[0]
    assert (row["triggered"], row["no_plan"], row["infeasible"]) == (6, 6, 6)
    assert (row["latency"], row["runs_with_plan"]) == (None, 0)


def test_each_strategy_meets_the_same_demands_in_its_own_state(tmp_path, plug_in):
    racks = [({"id": rack}, 10) for rack in "12"]
    instance = write(tmp_path, racks, [("a", "1", 6), ("b", "1", 6), ("c", "2", 1)])
    strategies = [f"{plug_in}:idle=true", "search", f"{plug_in}:idle=true,tag=late"]
    result = bv.simulate(instance, strategies=strategies, runs=2, steps=3, variation=0.05)
    early, late = ([c[1] for c in calls(tmp_path) if c[0]["tag"] == tag] for tag in ("", "late"))
    assert early == late
    assert len({tuple(cpu) for cpu in early}) == 5  # both runs start from the instance
    assert np.abs(np.array(early) / [6, 6, 1] - 1).max() <= 0.05
    assert [(row["triggered"], row["no_plan"]) for row in result.summary] == [
        (6, 6),
        (2, 0),
        (6, 6),
    ]


def test_a_generated_run_starts_from_the_instance_of_its_seed_and_redraws_by_kind():
    scenario = Scenario.of(Design.of(32, 1), 3, 5)
    first, second, third = scenario.instances(2)
    assert first == bv.generate(32, pods=1, seed=scenario.seed_of(2))
    assert scenario.seed_of(2) not in (scenario.seed_of(1), replace(scenario, seed=6).seed_of(1))
    io_bound = np.array([name.endswith("io") for name in first.columns.vnts])
    assert (second.columns.cpu[io_bound].max(), second.columns.cpu[~io_bound].max()) == (12, 64)
    assert abs(np.corrcoef(second.columns.cpu[io_bound], third.columns.cpu[io_bound])[0, 1]) < 0.2


def test_a_model_file_binds_every_remapping(tmp_path):
    rule = "def customize(model):\n    for vm in model.vms:\n        model.stays[vm].fix(1)\n"
    (tmp_path / "frozen.py").write_text(rule)
    result = bv.simulate(
        case("figure-2"), strategies="exact", runs=1, steps=1, customize=tmp_path / "frozen.py"
    )
    assert result.summary[0]["infeasible"] == 1


def test_intervals_are_students_t_over_the_means_of_the_runs():
    result = bv.simulate(**SMALL, runs=5)
    means = [
        np.mean([s["migrations"] for s in result.steps if s["run"] == run and s["migrations"]])
        for run in range(1, 6)
    ]
    low, high = stats.t.interval(0.95, 4, np.mean(means), stats.sem(means))
    assert result.summary[0]["migrations"] == pytest.approx((low + high) / 2)
    assert result.summary[0]["migrations_ci95"] == pytest.approx((high - low) / 2)
    assert estimate([None, 3]) == (3, None, 1)


def test_more_runs_extend_a_folder_and_a_damaged_run_is_played_again(tmp_path):
    bv.simulate(**SMALL, runs=2, output=tmp_path / "a")
    first, second = sorted((tmp_path / "a" / "runs").iterdir())
    kept = first.read_bytes()
    second.write_text("{")
    resumed = bv.simulate(**SMALL, runs=3, output=tmp_path / "a")
    assert untimed(resumed.steps) == untimed(bv.simulate(**SMALL, runs=3).steps)
    assert first.read_bytes() == kept


def test_a_folder_of_other_settings_is_refused_and_left_as_it_is(tmp_path, plug_in):
    model = tmp_path / "model.py"
    model.write_text("def customize(model):\n    pass\n")
    same = {"strategies": plug_in, "runs": 1, "steps": 1, "customize": model}
    same |= {"instance": case("healthy"), "output": tmp_path / "out"}
    bv.simulate(**same)
    before = {file: file.read_bytes() for file in (tmp_path / "out").rglob("*.*")}
    for change, message in [
        ({"seed": 1}, "seed was 0, not 1"),
        ({"steps": 2}, "steps was 1, not 2"),
        ({"instance": case("figure-2")}, "other instance"),
        ({"options": {"idle": True}}, "other options"),
        ({"customize": lambda model: None}, "other models"),
        ({"strategies": "search"}, "strategies was"),
    ]:
        with pytest.raises(bv.InputError, match=message):
            bv.simulate(**same | change)
    for file, message in [(plug_in, "other strategy files"), (model, "other models")]:
        file.write_text(file.read_text() + "LIMIT = 2\n")
        with pytest.raises(bv.InputError, match=message):
            bv.simulate(**same)
    assert before == {file: file.read_bytes() for file in (tmp_path / "out").rglob("*.*")}


def test_a_start_that_failed_does_not_block_its_folder(tmp_path):
    arguments = {"strategies": "exact", "runs": 1, "steps": 1, "output": tmp_path}
    with pytest.raises(bv.ModelError):
        bv.simulate(case("figure-2"), **arguments, customize=lambda model: 1 / 0)
    assert bv.simulate(case("figure-2"), **arguments).summary[0]["optimal"] == 1


def test_a_strategy_that_refuses_can_be_left_out_of_the_same_folder(tmp_path):
    (model := tmp_path / "model.py").write_text("def customize(m): m.objective.expr = m.migrations")
    same = {"instance": case("figure-2"), "runs": 1, "steps": 1, "customize": model}
    same |= {"output": tmp_path / "out"}
    with pytest.raises(bv.UnsupportedError, match=r"these can: .*search"):
        bv.simulate(**same, strategies=["exact", "cpu-balance"])
    (kept,) = (tmp_path / "out" / "runs").iterdir()
    content = kept.read_bytes()
    with pytest.raises(bv.InputError, match="seed was 0"):
        bv.simulate(**same, strategies="exact", seed=1)
    result = bv.simulate(**same, strategies=["enumerate", "exact"])
    assert [row["optimal"] for row in result.summary] == [1, 1]
    assert kept.read_bytes() == content


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
def test_a_back_end_without_a_seed_is_not_given_the_runs():
    result = bv.simulate(case("figure-2"), strategies="enumerate", backend="glpk", runs=1, steps=1)
    (step,) = result.steps
    assert {n: step[n] for n in ("latency", "migrations", "hotspots")} == expected("figure-2")


@pytest.mark.real_clock
def test_loading_is_not_charged_as_cpu_time(monkeypatch):
    spent = [0.0]

    def load_slowly(model):
        with uncharged():
            spent[0] += 1e6

    monkeypatch.setattr(time, "process_time", lambda: spent[0])
    arguments = {"strategies": "enumerate", "runs": 1, "steps": 1, "customize": load_slowly}
    (step,) = bv.simulate(case("figure-2"), **arguments).steps
    assert spent[0] and step["cpu_seconds"] == pytest.approx(0, abs=1e3)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(bv.InputError, match="already holds other files"):
        bv.simulate(**SMALL, output=tmp_path)


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
@pytest.mark.slow
def test_a_stopped_simulation_resumes_with_identical_results(tmp_path, plug_in, stop, jobs):
    arguments = {"k": 4, "pods": 1, "steps": 2, "runs": 8}
    flags = [f"--{name}={value}" for name, value in arguments.items()]
    flags += [f"--strategy={plug_in}", f"--jobs={jobs}", f"--output={tmp_path / 'stopped'}"]
    (tmp_path / "gate").touch()
    (tmp_path / "log").touch()
    command = [sys.executable, "-m", "bilevel_vnt", "simulate", *flags]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        while child.poll() is None and (tmp_path / "log").read_text().count("\n") < 6 + jobs:
            time.sleep(0.05)
        os.killpg(child.pid, stop)
        (tmp_path / "gate").unlink()
        assert child.wait(120) == (130 if stop == signal.SIGINT else -signal.SIGKILL)
    finally:
        child.kill()
    stored = {file: file.read_bytes() for file in (tmp_path / "stopped" / "runs").glob("*.json")}
    assert 2 <= len(stored) < 8

    bv.simulate(**arguments, strategies=plug_in, output=tmp_path / "stopped")
    bv.simulate(**arguments, strategies=plug_in, output=tmp_path / "whole")
    assert tables(tmp_path / "stopped") == tables(tmp_path / "whole")
    assert all(file.read_bytes() == content for file, content in stored.items())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": None}, "give an instance"),
        ({"instance": "dc.json"}, "expected an instance"),
        ({"instance": case("healthy")}, "not both"),
        ({"runs": 0}, "runs must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"variation": 2}, "variation must be"),
        ({"strategies": []}, "one or more"),
        ({"strategies": ["search", "search"]}, "given twice"),
        ({"strategies": "serch"}, "did you mean"),
        ({"strategies": "search:alpha=1"}, "no option 'alpha'"),
        ({"options": {"alpha": 1}}, "none of the strategies"),
    ],
)
def test_bad_arguments_are_refused_before_the_folder_is_made(tmp_path, arguments, message):
    with pytest.raises(bv.InputError, match=message):
        bv.simulate(**SMALL | arguments, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("strategies", [print, ["search", lambda problem: None]])
def test_a_function_as_a_strategy_is_refused_with_the_way_to_give_it(strategies):
    with pytest.raises(bv.InputError, match=r"no function as a strategy.*\.py file"):
        bv.simulate(k=4, pods=1, strategies=strategies)
