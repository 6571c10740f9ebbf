"""`report`, and `solve` with --report and --migrations."""

import csv
import json

import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.tables.csv_cells import unescape
from tests.report import report_cases as cases
from tests.support import SHOP


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_solve_and_report_write_the_same_files(cli, tmp_path):
    plan, page, moves = (tmp_path / name for name in ("plan.json", "solved.html", "solved.csv"))
    outputs = "--output", plan, "--report", page, "--migrations", moves
    solved = cli("solve", SHOP, "--strategy", "exact", "--json", *outputs)
    assert solved.returncode == 0, solved.stderr
    listed = [{key: row[key] for key in ("vm", "from", "to")} for row in rows_of(moves)]
    assert listed == json.loads(solved.stdout)["migrations"] != []

    assert cli("report", SHOP, plan, "--migrations", tmp_path / "again.csv").returncode == 0
    assert (tmp_path / "plan.html").read_bytes() == page.read_bytes()
    assert (tmp_path / "again.csv").read_bytes() == moves.read_bytes()


def test_the_migrations_of_a_plan_without_pods(cli, tmp_path):
    instance, plan = cases.shop()
    files = cases.saved(tmp_path, instance, cases.bare(plan))
    assert cli("report", *files, "--migrations", tmp_path / "moves.csv").returncode == 0
    assert (tmp_path / "moves.csv").read_text("utf-8-sig") == (
        "vm,from,to,pod,vnt,cpu,memory,size,free,step\n"
        "web,r1,r3,default,shop,30.0,32.0,32.0,false,\n"
        "store,r3,r4,default,analytics,20.0,56.0,56.0,true,\n"
    )


def test_ids_stay_text_in_the_migrations(cli, tmp_path):
    files = cases.saved(tmp_path, *cases.odd_shop())
    assert cli("report", *files, "--migrations", tmp_path / "moves.csv").returncode == 0
    _, store = rows_of(tmp_path / "moves.csv")
    assert (store["vm"][:2], store["vnt"][:2]) == ("'=", "'@")
    assert [unescape(store[key]) for key in ("vm", "from", "to")] == [
        cases.ODD_NAMES[name] for name in ("store", "r3", "r4")
    ]


@pytest.mark.parametrize(
    ("stuck", "pods", "caution"),
    [("b", ["a", "a"], "covers only 1 of 2 pods"), ("ab", [], "has only its header")],
)
def test_migrations_that_leave_out_a_pod_say_so(cli, tmp_path, stuck, pods, caution):
    files = cases.saved(tmp_path, *cases.shops("a", "b", stuck=stuck))
    done = cli("report", *files, "--migrations", tmp_path / "moves.csv")
    assert (done.returncode, caution in done.stderr) == (0, True)
    assert [row["pod"] for row in rows_of(tmp_path / "moves.csv")] == pods


def test_a_wrong_plan_writes_nothing(cli, tmp_path):
    instance, plan = cases.shop()
    plan.latency = 1.0
    files = cases.saved(tmp_path, instance, plan)
    done = cli("report", *files, "--migrations", tmp_path / "moves.csv")
    assert (done.returncode, "latency is given as 1" in done.stderr) == (2, True)
    assert sorted(tmp_path.iterdir()) == sorted(files)


def test_no_output_replaces_an_input(cli, tmp_path):
    instance, plan = cases.shop()
    _, plan_file = cases.saved(tmp_path, instance, plan)
    bv.save(instance, folder := tmp_path / "tables")
    kept = {path: path.read_bytes() for path in (plan_file, folder / "vms.csv")}
    for arguments in (
        ("report", folder, plan_file, "--output", plan_file),
        ("report", folder, plan_file, "--migrations", folder / "vms.csv"),
        ("solve", folder, "--migrations", folder / "vms.csv"),
        ("solve", folder, "--report", plan_file, "--output", plan_file),
    ):
        done = cli(*arguments)
        assert (done.returncode, "cannot write" in done.stderr) == (2, True), arguments
    assert {path: path.read_bytes() for path in kept} == kept


def test_an_output_that_fails_does_not_cost_the_others(cli, tmp_path):
    lost, page = tmp_path / "folder" / "plan.json", tmp_path / "page.html"
    lost.parent.mkdir()
    model = tmp_path / "remove_folder.py"
    model.write_text(
        "import shutil\n\n"
        f"def customize(model):\n    shutil.rmtree({str(lost.parent)!r}, ignore_errors=True)\n"
    )
    outputs = "--output", lost, "--migrations", lost.with_suffix(".csv"), "--report", page
    done = cli("solve", SHOP, "--strategy", "exact", "--model", model, "--json", *outputs)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert json.loads(done.stdout)["latency"] == pytest.approx(3.2)
    assert "set by rack r1" in page.read_text(encoding="utf-8")
