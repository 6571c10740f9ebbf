import datetime
import re
import zipfile

import pytest

import bilevel_vnt as bv
from bilevel_vnt.io import limits
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.notation import Notation
from tests.io.samples import SAMPLE, TABLES, csv_folder, refusal, workbook


def european(text, delimiter=";"):
    lines = text.replace(",", delimiter).splitlines()
    return "".join(
        delimiter.join(c.replace(".", ",") if c[:1].isdigit() else c for c in line.split(delimiter))
        + "\n"
        for line in lines
    )


def shouted(text):
    header, rest = text.split("\n", 1)
    return (
        header.upper().replace("_", " ").replace("WEIGHT", "weight").replace(",", " , ")
        + "\n"
        + rest
    )


HABITS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line break": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": european,
    "decimal commas and tabs": lambda text: european(text, "\t"),
    "declared delimiter": lambda text: "sep=|\n" + text.replace(",", "|"),
    "headers": shouted,
    "spaces": lambda text: text.replace(",", " ,\u00a0"),
    "quotes": lambda text: "".join('"' + r.replace(",", '","') + '"\n' for r in text.splitlines()),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "short rows": lambda text: "".join(row.rstrip(",") + "\n" for row in text.splitlines()),
    "empty columns": lambda text: "".join(f",{row},,\n" for row in text.splitlines()),
    "title": lambda text: "Inventory; May 2026\n\n" + text,
    "title with commas": lambda text: "Racks, CPU, memory\n;;\n" + european(text),
    "title of two cells": lambda text: "Exported,2026-05-01\n" + text,
}


@pytest.mark.parametrize("habit", HABITS)
def test_csv_habits(tmp_path, habit, caplog):
    changed = {name: HABITS[habit](text) for name, text in TABLES.items()}
    assert bv.load(csv_folder(tmp_path, **changed)) == SAMPLE
    assert not caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_csv_encodings(tmp_path, encoding):
    assert bv.load(csv_folder(tmp_path, encoding)) == SAMPLE


@pytest.mark.parametrize(
    "changed",
    [
        {"circuits": "r1,r2\n"},
        {"settings": re.sub(r"(.*),(.*)", r"\2,\1", TABLES["settings"])},
        {"circuits": "Left;Right\nr1;r2\n"},
        {"circuits": "note,Rack B,Rack A\nnew,r2,r1\n"},
        {"links": TABLES["links"].replace("é", "e\u0301")},
        {"links": None, "Links": TABLES["links"], "notes": "anything"},
        {"settings": european(TABLES["settings"].split("\n", 1)[1])},
        {"settings": TABLES["settings"].replace("thresholds.it,0.75", "IT threshold,75%")},
        {
            "settings": "name,it,rack_defaults.cpu,rack defaults memory,rack_defaults_io\n"
            "sample,.75,100,256,2000\n"
        },
        {
            "settings": TABLES["settings"] + "decimal,point\n",
            "vms": TABLES["vms"].replace("1500", '"1,500"'),
        },
    ],
)
def test_other_layouts(tmp_path, changed):
    assert bv.load(csv_folder(tmp_path, **changed)) == SAMPLE


def test_only_racks_and_vms_are_needed(tmp_path):
    racks, vms = "id,cpu,memory,io,eps\n1,1,1,1,1\n", "id,rack,cpu,memory\n"
    folder = csv_folder(tmp_path, racks=racks, vms=vms, links=None, circuits=None, settings=None)
    instance = bv.load(folder)
    assert (instance.name, list(instance.racks), instance.links) == (tmp_path.name, ["1"], ())


def test_extra_columns_become_typed_attributes(tmp_path):
    links = (
        "source,target,bandwidth,Tier,pinned,zip,ports,racks,blank,attributes.source,text\n"
        'web,web,1,3,TRUE,01234,"80,443","[""r1""]",,x,"""3"""\n'
    )
    expected = {"Tier": 3, "pinned": True, "zip": "01234", "ports": "80,443", "racks": ["r1"]}
    attributes = bv.load(csv_folder(tmp_path, links=links)).links[0].attributes
    assert attributes == expected | {"source": "x", "text": "3"}


@pytest.mark.parametrize(
    ("table", "old", "new", "remark"),
    [
        (
            "vms",
            "size",
            "sise",
            "'sise' is not a field, so it becomes an attribute (did you mean 'size'?)",
        ),
        ("vms", "size", "Size (MB)", "did you mean 'size'?"),
        ("vms", "weight", " ,more", "a column without a header is passed over"),
        ("racks", "r3,b", "r3,A", "'A' and 'a' are two different pods"),
    ],
)
def test_doubts_are_noted(tmp_path, caplog, table, old, new, remark):
    bv.load(csv_folder(tmp_path, **{table: TABLES[table].replace(old, new)}))
    assert remark in caplog.text


FAULTS = [
    ("vms", "1500", '"1,500"', "vms.csv, row 2, column size (VM 'web'): '1,500' is ambiguous"),
    (
        "vms",
        "1.5,32,1500,",
        "1,5,32,1500,1",
        "vms.csv, row 2 (VM 'web'): more cells than the header",
    ),
    ("vms", "007,r3", "\nweb,r1", "row 5, column id (VM 'web'): duplicate id; it is also at row 2"),
    (
        "vms",
        "memory",
        "Memory (GB)",
        "row 1: there is no column 'memory' (did you mean 'Memory (GB)'",
    ),
    ("vms", "id,", "name,", "vms.csv, row 1: there is no column 'id'"),
    ("vms", "weight", "CPU", "duplicate column 'cpu'"),
    ("vms", "007,r3,3,64,,\n", '"00', "row 4: a quote is never closed; is the file cut off?"),
    ("vms", "64,,\n", "6", "row 4: the file is cut off"),
    ("vms", TABLES["vms"], "", "there is no header row"),
    (
        "links",
        "220",
        "12 Mb",
        "links.csv, row 2, column bandwidth (link 'web' to 'café'): must be a",
    ),
    (
        "racks",
        "r3,b,600,",
        "r3,b,600,\nTotal,,1246.625,10",
        "row 5 (rack 'Total'): this looks like",
    ),
    (
        "circuits",
        "r2",
        "r22",
        "row 2, column other (circuit 'r1' to 'r22'): unknown rack 'r22' (did",
    ),
    ("settings", "0.75", "75", "settings.csv, row 3, thresholds.it: must be a share"),
    ("settings", "0.75", "0,75", "settings.csv, row 3: more cells than the header"),
    ("settings", "name,", "nmae,", "row 2: unknown setting 'nmae' (did you mean 'name'?)"),
    ("settings", "name,sample", "name,a\nName,b", "row 3: duplicate setting 'name'"),
    ("settings", "name,sample", "version,2\nnew,1", "version 2 is newer"),
]


@pytest.mark.parametrize(
    ("table", "old", "new", "message"), FAULTS, ids=[f[3][-30:] for f in FAULTS]
)
def test_one_fault_gives_one_message(tmp_path, table, old, new, message):
    assert old in TABLES[table]
    text = refusal(csv_folder(tmp_path, **{table: TABLES[table].replace(old, new, 1)}))
    assert message in text
    assert "\n" not in text


def test_settings_without_keys_are_not_taken_for_a_title(tmp_path):
    assert "unknown setting '0.75'" in refusal(csv_folder(tmp_path, settings="sample\n0.75\n"))


def test_faults_of_all_files_come_together(tmp_path):
    vms = TABLES["vms"].replace("web", "сервер").encode("cp1251", "replace")
    racks = TABLES["racks"].replace("600.5", "-6")
    text = refusal(csv_folder(tmp_path, vms=vms, racks=racks, links=None, link=TABLES["links"]))
    assert "has 3 errors" in text
    assert "vms.csv, line 2: this is not UTF-8 or Windows-1252" in text
    assert "no CSV file named 'links' (did you mean 'link.csv'" in text
    assert "racks.csv, row 2, column eps" in text


@pytest.mark.parametrize(
    ("text", "others", "delimiter", "number"),
    [
        ("1,5", [], None, 1.5),
        ("0,500", [], None, 0.5),
        ("1234,567", [], None, 1234.567),
        ("1,234,567", [], None, 1234567),
        ("1.234,5", [], None, 1234.5),
        ("1,234.5", [], None, 1234.5),
        ("1'500", [], None, 1500),
        ("1,5E+3", [], ";", 1500),
        ("46,125", ["0,5"], ";", 46.125),
        ("1,500", ["0,250"], ";", 1.5),
        ("1.500", [], ",", 1.5),
        ("1.500", ["0.5"], ";", 1.5),
        ("1,500", [], ";", None),
        ("1,500", ["0,5"], ";", None),
        ("1,500", ["0.5"], ",", None),
        ("46,125", ["0,5", "0.5"], ";", None),
        ("1.500", [], None, None),
        ("1.125", [], ";", None),
        ("1.125", ["0,5"], "\t", None),
    ],
)
def test_numbers_are_never_guessed(text, others, delimiter, number):
    notation = Notation([[text, *others]], delimiter=delimiter)
    if number is None:
        with pytest.raises(Refusal, match="ambiguous"):
            notation.number(text)
    else:
        assert notation.number(text) == number


def setting(sheet, cell, value):
    return lambda book: book[sheet].__setitem__(cell, value)


def titled(book):
    book["vms"].insert_rows(1, 2)
    book["vms"].insert_cols(1)
    book["vms"]["A1"] = "Our VMs"
    book["vms"].title = " Vms "


@pytest.mark.parametrize(
    "edit",
    [
        titled,
        setting("vms", "C2", 1.5),
        setting("vms", "H3", "a remark beside the table"),
        lambda book: book["racks"].merge_cells("B2:B3"),
    ],
)
def test_workbook_habits(tmp_path, edit):
    assert bv.load(workbook(tmp_path, edit)) == SAMPLE


def test_a_date_is_an_attribute_as_text(tmp_path):
    instance = bv.load(workbook(tmp_path, setting("vms", "F2", datetime.date(2026, 5, 1))))
    assert instance.vms["web"].attributes == {"weight": "2026-05-01"}


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        (
            "E2",
            "=D2*2",
            "sheet vms, row 2, column size (VM 'web'): the formula has no stored result",
        ),
        ("F2", "=1", "column weight (VM 'web'): the formula has no stored result"),
        ("C2", "#DIV/0!", "the cell holds the error #DIV/0!"),
        ("C2", datetime.date(2026, 5, 1), "must be a number, not the date or time 2026-05-01"),
        ("A4", datetime.date(2026, 3, 1), "must be text, not the date or time 2026-03-01"),
        ("C2", True, "must be a number, not true"),
    ],
)
def test_workbook_faults(tmp_path, cell, value, message):
    assert message in refusal(workbook(tmp_path, setting("vms", cell, value)))


def repacked(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(old, content) for content in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(old, new, content))
    return path


def test_a_formula_counts_by_its_stored_result(tmp_path):
    path = workbook(tmp_path, setting("vms", "E2", "=3*500"))
    assert bv.load(repacked(path, b"</f><v(></v| ?/)>", b"</f><v>1500</v>")) == SAMPLE
    assert "no stored result" in refusal(repacked(path, b"<v>1500</v>", b"<v>0</v>"))
    assert bv.load(repacked(path, b'fullCalcOnLoad="1"', b"")).vms["web"].size == 0


def test_damaged_and_oversized_workbooks(tmp_path, monkeypatch):
    entity = b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'
    assert "damaged" in refusal(repacked(workbook(tmp_path), b"<worksheet", entity))
    far = repacked(workbook(tmp_path), b'<row r="6"', b'<row r="2000000000"')
    assert "limit of 1,048,576 rows" in refusal(far)
    path = workbook(tmp_path)
    monkeypatch.setattr(limits, "BYTES", path.stat().st_size)
    assert "bytes when unpacked" in refusal(path)
    path.write_bytes(path.read_bytes()[:-50])
    assert "cut off" in refusal(path)
