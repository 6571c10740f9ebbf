"""Other programs read the exported files, and find in them the model that we solve."""

import json
import re
import shutil
import subprocess

import highspy
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.backends.helpers import loaded, require
from tests.brute_force import random_document, states
from tests.strategies.changes import CHANGES, replace_objective, telling_pod, true_optimum
from tests.support import EXPECTED, case, case_path, document

ODD_IDS = ["a b", "a_b", "a-b", "1e5", "東京", "café", "x" * 300 + "1", "x" * 150 + "y" + "x" * 150]


def mibs(mps, aux=".aux"):
    """The leader's optimum, or None if there is none."""
    require("pao-mibs")
    files = "-Alps_instance", mps, "-MibS_auxiliaryInfoFile", mps.with_suffix(aux)
    log = subprocess.check_output(["mibs", *files], text=True, timeout=300)
    if "Alps0202I" in log:
        return None
    assert "Alps0208I" in log
    return pytest.approx(float(re.search(r"had quality (\S+)", log)[1]), rel=1e-5, abs=1e-6)


def read(path):
    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    assert reader.readModel(str(path)) == highspy.HighsStatus.kOk
    return reader


def relaxation(path):
    """The optimum without the follower's objective, or None."""
    reader = read(path)
    reader.run()
    solved = reader.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return reader.getObjectiveValue() if solved else None


def with_odd_ids():
    text = json.dumps(random_document(6, racks=3, vms=5))
    for plain, odd in zip(["v0", "v1", "v2", "v3", "v4", "r0", "r1", "r2"], ODD_IDS, strict=True):
        text = text.replace(f'"{plain}"', json.dumps(odd))
    return json.loads(text)


@pytest.mark.parametrize("aux", [".aux", ".index.aux"])
@pytest.mark.parametrize("name", ["tiny-02", "conflict-07", "conflict-10", "infeasible-01"])
def test_mibs_finds_our_latency(name, aux, tmp_path):
    bv.export(case(name), tmp_path / "pod.mps")
    assert mibs(tmp_path / "pod.mps", aux) == EXPECTED[name].get("optimistic", {}).get("latency")


@pytest.mark.parametrize("change", CHANGES)
def test_mibs_sees_the_changes(change, tmp_path):
    pod = telling_pod(change)
    bv.export(loaded(pod, tmp_path), tmp_path / "pod.mps", customize=CHANGES[change][0])
    assert mibs(tmp_path / "pod.mps") == true_optimum(pod, change)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("unit", [1, 2**30, 1e-3])
def test_the_objective_is_the_latency_in_the_users_units(suffix, formulation, unit, tmp_path):
    pod = document("tiny-01")
    for vm in pod["vms"]:
        vm["size"] *= unit
    bv.export(loaded(pod, tmp_path), tmp_path / f"pod{suffix}", formulation=formulation)
    assert relaxation(tmp_path / f"pod{suffix}") == pytest.approx(56.088 * unit)


def test_both_aux_files_name_the_followers_columns_and_rows(tmp_path):
    model = bv.build_model(case("tiny-01"))
    f = model.follower
    model.cap = pyo.Constraint(expr=f.hotspots <= 5)
    f.spare = pyo.Var(bounds=(0, 4))
    replace_objective(f, 3 * f.spare - f.hotspots, pyo.maximize)
    mps, by_name, by_index, _ = bv.export(model, tmp_path / "pod")

    lp = read(mps).getLp()
    columns = [name for name in lp.col_names_ if name.startswith("follower.")]
    rows = [name for name in lp.row_names_ if name.startswith("follower.")]
    costs = [1 if ".hot(" in name else -3 * (name == "follower.spare") for name in columns]
    assert "leader.cap" in lp.row_names_
    assert by_name.read_text().splitlines() == [
        *("@NUMVARS", str(len(columns)), "@NUMCONSTRS", str(len(rows)), "@VARSBEGIN"),
        *(f"{name} {cost}" for name, cost in zip(columns, costs, strict=True)),
        *("@VARSEND", "@CONSTRSBEGIN", *rows, "@CONSTRSEND"),
    ]
    numbers = {key: [] for key in ("N", "M", "LC", "LR", "LO", "OS")}
    for key, number in map(str.split, by_index.read_text().splitlines()):
        numbers[key].append(int(number))
    assert [lp.col_names_[n] for n in numbers.pop("LC")] == columns
    assert [lp.row_names_[n] for n in numbers.pop("LR")] == rows
    assert numbers == {"N": [len(columns)], "M": [len(rows)], "LO": costs, "OS": [1]}


@pytest.mark.parametrize("reader", ["highs", "cbc", "glpsol", "mibs"])
def test_odd_ids_stay_distinct_and_legal(reader, tmp_path):
    pod = with_odd_ids()
    mps, _, _, lp = bv.export(loaded(pod, tmp_path), tmp_path / "pod")
    least = pytest.approx(min(state.latency for state in states(pod)), rel=1e-6)
    if reader == "highs":
        assert relaxation(mps) == least
        assert relaxation(lp) == least
        assert "follower.place(a_b,cafe)~3" in lp.read_text()
    elif reader == "mibs":
        assert mibs(mps) == true_optimum(pod, "none")
    elif shutil.which(reader) is None:
        pytest.skip(f"{reader} is not installed")
    else:
        for file, flag in ((mps, "--freemps"), (lp, "--lp")):
            words = [file, "-solve"] if reader == "cbc" else [flag, file]
            log = subprocess.check_output([reader, *words], text=True)
            assert "###" not in log  # CBC's complaint about a name
            assert float(re.findall(r"(?:Objective value:|mip =) +([-\d.e+]+)", log)[-1]) == least


def test_fixed_variables_and_constants_keep_their_meaning(tmp_path):
    model = bv.build_model(case("tiny-02"))
    plan = bv.solve(model, "exact")
    model.stays.fix()
    replace_objective(model, model.follower.latency + 10 * model.migrations + 0.5)
    bv.export(model, tmp_path / "pod")
    assert relaxation(tmp_path / "pod.lp") == pytest.approx(plan.latency + 30.5)
    model.never = pyo.Constraint(expr=model.migrations <= 1)
    bv.export(model, tmp_path / "pod")
    assert relaxation(tmp_path / "pod.mps") is None
    assert "leader.never" in (tmp_path / "pod.lp").read_text()


def test_the_command_writes_what_it_lists(cli, tmp_path):
    rule = tmp_path / "rule.py"
    rule.write_text(
        "import pyomo.environ as pyo\n"
        "def customize(model):\n"
        "    model.budget = pyo.Constraint(expr=model.migrations <= 3)\n"
    )
    instance = case_path("fat-tree-8-three-pods")
    pod = list(bv.load(instance).pods)[1]
    done = cli("export", instance, "-o", tmp_path / "v1.2", "--pod", pod, "--model", rule, "--json")
    names = ["v1.2.mps", "v1.2.aux", "v1.2.index.aux", "v1.2.lp"]
    assert json.loads(done.stdout) == {"files": [str(tmp_path / name) for name in names]}
    assert all((tmp_path / name).stat().st_size for name in names)
    assert "leader.budget:" in (tmp_path / "v1.2.lp").read_text()


def test_bad_requests_write_nothing(tmp_path):
    with pytest.raises(bv.InputError, match="one pod"):
        bv.export(case("fat-tree-8-three-pods"), tmp_path / "pod")
    with pytest.raises(bv.InputError, match="not a folder"):
        bv.export(case("tiny-01"), tmp_path)
    (tmp_path / "pod.aux").mkdir()
    with pytest.raises(bv.InputError, match="it is a folder"):
        bv.export(case("tiny-01"), tmp_path / "pod")
    assert [file.name for file in tmp_path.iterdir()] == ["pod.aux"]
