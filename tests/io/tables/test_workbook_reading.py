"""Workbooks as other programs write them."""

import zipfile

import openpyxl
import pytest

import bilevel_vnt as bv


@pytest.fixture
def load(tmp_path):
    """Loads a small workbook, with these replacements in its XML, and these cells merged."""

    def edited(*replacements, merge=(), title=False):
        book = openpyxl.Workbook()
        book.calculation.fullCalcOnLoad = False
        racks, vms = book.create_sheet("racks"), book.create_sheet("vms")
        rows = [
            ["id", "cpu", "memory", "migration_out", "migration_in", "pod"],
            ["r1", 8, 8, 5, 7, 123456],
        ]
        for row in [["Our racks"]] * title + rows:
            racks.append(row)
        for cells in merge:
            racks.merge_cells(cells)
        for row in (["id", "rack", "cpu", "memory"], ["NAME", "r1", 1, 1]):
            vms.append(row)
        book.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old:
            parts = {name: old.read(name).decode() for name in old.namelist()}
        for before, after in replacements:
            assert any(before in text for text in parts.values())
            parts = {name: text.replace(before, after) for name, text in parts.items()}
        with zipfile.ZipFile(tmp_path / "edited.xlsx", "w") as new:
            for name, text in parts.items():
                new.writestr(name, text)
        return bv.load(tmp_path / "edited.xlsx")

    return edited


POD = 't="n"><v>123456</v>'


@pytest.mark.parametrize("kind", ['t="str"', 't="n"', 't="b"', ""])
def test_a_formula_without_a_result_is_refused_by_cell(load, kind):
    with pytest.raises(bv.InputError, match=r"row 2, column pod.*no stored result"):
        load((POD, f'{kind}><f>"east"</f>'))


@pytest.mark.parametrize(("result", "pod"), [("east", "east"), ("", "default")])
def test_a_text_formula_with_a_result_is_read(load, result, pod):
    assert load((POD, f't="str"><f>A1</f><v>{result}</v>')).racks["r1"].pod == pod


def test_a_cell_merged_across_is_refused_unless_it_is_a_title(load):
    with pytest.raises(bv.InputError, match=r"row 2, column migration_in.*merged"):
        load(merge=["D2:E2"])
    assert load(merge=["A1:F1"], title=True).racks["r1"].migration_in == 7


def test_a_strict_workbook_is_read(load):
    old, new = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    spaces = {
        "spreadsheetml/2006/main": "spreadsheetml/main",
        "officeDocument/2006/": "officeDocument/",
    }
    assert load(*((old + a, new + b) for a, b in spaces.items())).racks == load().racks


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ("a_x0020_b", "a b"),
        ("_x00e9_", "é"),
        ("a_x005F_x0020_b", "a_x0020_b"),
        ("_xD83D__xDE00_", "😀"),
    ],
)
def test_escaped_characters_are_decoded(load, stored, meant):
    assert list(load(("NAME", stored)).vms) == [meant]
