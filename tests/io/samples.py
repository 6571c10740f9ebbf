"""One small instance as a document and as tables, and ways to load changed copies of it."""

import json

import openpyxl
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document


def sample():
    return {
        "name": "sample",
        "thresholds": {"it": 0.75},
        "rack_defaults": {"cpu": 100, "memory": 256, "io": 2000},
        "racks": [
            {"id": "r1", "pod": "a", "eps": 600.5, "migration_out": 10},
            {"id": "r2", "pod": "a", "eps": 46.125},
            {"id": "r3", "pod": "b", "eps": 600},
        ],
        "circuits": [["r1", "r2"]],
        "vms": [
            {"id": "web", "rack": "r1", "cpu": 1.5, "memory": 32, "size": 1500},
            {"id": "café", "rack": "r2", "cpu": 2, "memory": 48, "attributes": {"weight": 2.5}},
            {"id": "007", "rack": "r3", "cpu": 3, "memory": 64},
        ],
        "links": [{"source": "web", "target": "café", "bandwidth": 220}],
    }


SAMPLE = from_document(sample())
TABLES = {
    "racks": "id,pod,eps,migration_out\nr1,a,600.5,10\nr2,a,46.125,\nr3,b,600,\n",
    "vms": "id,rack,cpu,memory,size,weight\n"
    "web,r1,1.5,32,1500,\ncafé,r2,2,48,,2.5\n007,r3,3,64,,\n",
    "links": "source,target,bandwidth\nweb,café,220\n",
    "circuits": "rack,other\nr1,r2\n",
    "settings": "key,value\nname,sample\nthresholds.it,0.75\n"
    "rack_defaults.cpu,100\nrack_defaults.memory,256\nrack_defaults.io,2000\n",
}


def json_file(folder, content, name="in.json"):
    text = content if isinstance(content, str | bytes) else json.dumps(content, ensure_ascii=False)
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


def csv_folder(folder, encoding="utf-8", **changed):
    """A table given as None is left out."""
    for name, text in (TABLES | changed).items():
        if text is not None:
            data = text if isinstance(text, bytes) else text.encode(encoding)
            (folder / f"{name}.csv").write_bytes(data)
    return folder


def workbook(folder, edit=lambda book: None):
    """Every cell is text, until `edit` changes it."""
    book = openpyxl.Workbook()
    for name, text in TABLES.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([cell or None for cell in line.split(",")])
    edit(book)
    book.save(folder / "in.xlsx")
    return folder / "in.xlsx"


def refusal(path, load=bv.load):
    with pytest.raises(bv.InputError) as caught:
        load(path)
    return str(caught.value)
