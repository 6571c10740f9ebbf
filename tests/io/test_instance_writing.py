import csv
import io
import json
import pickle
from pathlib import Path

import openpyxl
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.instance_writing import to_document
from bilevel_vnt.io.tables import workbook_writing
from bilevel_vnt.io.tables.csv_cells import to_csv
from tests.io.samples import SAMPLE, sample
from tests.support import SHOP, case

FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t1"]


def with_attributes(attributes):
    document = sample()
    document["vms"][0]["attributes"] = attributes
    return from_document(document)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_csv_cells():
    text = to_csv(["=a", "b"], [[None, -0.1 - 0.2], ['x;"y"\r', True], ["'t", "'=1"]])
    rows = [["'=a", "b"], ["", "-0.30000000000000004"], ['x;"y"\r', "true"], ["'t", "''=1"]]
    assert list(csv.reader(io.StringIO(text, newline=""))) == rows
    assert to_csv(FORMULAS, []).replace('"', "") == ",".join(f"'{f}" for f in FORMULAS) + "\n"


def test_no_cell_runs_as_a_formula(tmp_path):
    instance = with_attributes({text: text for text in [*FORMULAS, "#N/A"]})
    bv.save(instance, tmp_path / "out")
    cells = [
        cell
        for row in csv.reader((tmp_path / "out/vms.csv").read_text("utf-8").splitlines())
        for cell in row
    ]
    assert cells.count("'=1+1") == 2
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)
    bv.save(instance, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["vms"]
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert bv.load(tmp_path / "out") == bv.load(tmp_path / "out.xlsx") == instance


def test_convert_through_every_form(tmp_path, cli):
    paths = [SHOP, tmp_path / "a.xlsx", tmp_path / "tables", tmp_path / "b.json.gz"]
    assert cli("convert", paths[0], paths[1]).stderr.endswith(
        "4 racks, 8 VMs, 6 links, 2 circuits.\n"
    )
    assert cli("convert", paths[1], "-o", paths[2]).returncode == 0
    assert cli("convert", paths[2], paths[3]).returncode == 0
    assert paths[3].read_bytes().startswith(b"\x1f\x8b")
    assert bv.load(paths[3]) == bv.load(SHOP)
    refused = cli("convert", paths[2], paths[2])
    assert (refused.returncode, "also the input" in refused.stderr) == (2, True)


def test_to_document_is_the_file(tmp_path):
    instance = case("fat-tree-8-three-pods")
    bv.save(instance, tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == to_document(instance)
    assert from_document(to_document(instance)) == instance


def test_many_and_long_attributes(tmp_path):
    instance = with_attributes({f"a{n}": n for n in range(1200)} | {"long": "x" * 200_000})
    bv.save(instance, tmp_path / "out")
    assert bv.load(tmp_path / "out") == instance
    with pytest.raises(bv.InputError, match="a cell holds 32,767 characters"):
        bv.save(instance, tmp_path / "out.xlsx")


def test_too_many_rows_for_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_writing, "SHEET_ROWS", 3)
    with pytest.raises(bv.InputError, match="a sheet holds 3 rows, and racks needs 4"):
        bv.save(SAMPLE, tmp_path / "out.xlsx")
    assert not contents(tmp_path)


def test_a_folder_keeps_other_files_and_no_stale_table(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    bv.save(bv.load(SHOP), tmp_path)
    bare = from_document(sample() | {"links": [], "circuits": []})
    bv.save(bare, tmp_path)
    assert bv.load(tmp_path) == bare
    assert contents(tmp_path)["notes.csv"] == b"mine"
    assert len(contents(tmp_path)) == 6


@pytest.mark.parametrize(
    ("name", "target"), [("settings.csv", ""), ("VMs.tsv", ""), ("a.txt", "a.txt")]
)
def test_unrelated_files_are_never_replaced(tmp_path, name, target):
    (tmp_path / name).write_text("mine")
    with pytest.raises(bv.InputError, match="cannot write"):
        bv.save(SAMPLE, tmp_path / target)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_failure_leaves_the_old_tables(tmp_path, monkeypatch):
    bv.save(bv.load(SHOP), tmp_path)
    (tmp_path / "circuits.csv").unlink()
    before, rename = contents(tmp_path), Path.replace

    def failing(source, target):
        if target == tmp_path / "settings.csv":
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(bv.InputError, match="No space left"):
        bv.save(SAMPLE, tmp_path)
    assert contents(tmp_path) == before


def test_pickles_leave_the_caches_behind():
    instance = case("fat-tree-8-three-pods")
    lean = pickle.dumps(instance)
    assert instance.vms and instance.links and instance.pods and instance.columns.vm_index
    assert len(pickle.dumps(instance)) == len(lean)
    assert pickle.loads(lean).vms == instance.vms


def test_notebook_table_keeps_text_as_text():
    html = from_document(sample() | {"name": "<b>"})._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<td>r1</td><td>a</td><td>1.5 of 100</td>" in html
