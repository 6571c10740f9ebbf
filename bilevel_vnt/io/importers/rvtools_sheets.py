"""The two sheets of an RVTools workbook, under the headers of any of its versions."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from bilevel_vnt.data.flags import as_flag
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.cleaning import as_number, as_text
from bilevel_vnt.io.decoding import read_bytes
from bilevel_vnt.io.faults import Faults, shown
from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.notation import Notation
from bilevel_vnt.io.tables.cells import Grid
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED
from bilevel_vnt.io.tables.workbook_reading import read_workbook

# Each header as RVTools shows it, and its other spellings without the sheet's name and the unit.
_PLACE = {"Cluster": (), "Datacenter": (), "VI SDK Server": ()}
_HEADERS: dict[str, dict[str, tuple[str, ...]]] = {
    "vInfo": {
        "VM": ("vmname",),
        "CPUs": ("numcpu", "numcpus"),
        "Memory": ("memorysize",),
        "Host": (),
        "Powerstate": (),
        "Template": (),
        "SRM Placeholder": (),
        "Cluster rule(s)": ("clusterrules",),
        **_PLACE,
    },
    "vHost": {
        "Host": ("name", "hostname"),
        "# Memory": ("memorysize", "memory"),
        "# Cores": ("numcpucores", "cores"),
        "# CPU": ("numcpu",),
        "Cores per CPU": (),
        "in Maintenance Mode": ("maintenancemode",),
        "in Quarantine Mode": (),
        "vSAN Fault Domain Name": (),
        **_PLACE,
    },
}
_REQUIRED = {"vInfo": ("VM", "CPUs", "Memory", "Host"), "vHost": ("Host", "# Memory")}
_UNIT = re.compile(r"\(?mi?b\)?$")  # RVTools has always meant MiB
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")


@dataclass(frozen=True)
class Row:
    place: str
    cells: Mapping[str, Any]
    faults: Faults

    def text(self, header: str) -> str:
        try:
            return as_text(self.cells.get(header)) or ""
        except Refusal as refusal:
            self.fault(header, str(refusal))
            return ""

    def flag(self, header: str) -> bool:
        value = self.cells.get(header)
        if value is not None and as_flag(value) is None:
            self.fault(header, f"must be True or False, not {shown(value)}")
        return bool(as_flag(value))

    def number(self, header: str) -> float:
        """Cores and MiB are whole, so in `65,536` and `65.536` alike the mark groups thousands."""
        value = self.cells.get(header)
        if isinstance(value, str) and _THOUSANDS.fullmatch(value):
            value = re.sub("[.,]", "", value)
        try:
            number = as_number(value, Notation())
            if not 0 <= number <= limits.LARGEST:
                raise Refusal("is missing" if math.isnan(number) else f"cannot be {shown(number)}")
        except Refusal as refusal:
            self.fault(header, str(refusal))
            return 0.0
        return number

    def fault(self, header: str, problem: str) -> None:
        self.faults.add_one_of(header, lambda: f"{self.place}, column {header}: {problem}")


def read_sheets(path: Path) -> tuple[list[Row], list[Row], Faults]:
    """The rows of vInfo and of vHost, and the faults that reading their cells will add to."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(f"{path} is not an xlsx workbook; in RVTools, choose Export all to Excel")
    grids, faults = read_workbook(data, path, _choose)
    faults.raise_if_any()
    vms, hosts = (list(_rows(grids[sheet], sheet, faults)) for sheet in _HEADERS)
    faults.raise_if_any()
    return vms, hosts, faults


def _choose(names: Mapping[str, str], noun: str, faults: Faults) -> dict[str, str]:
    by_fold = {folded(name).removeprefix("rvtools").removeprefix("tab"): name for name in names}
    for sheet in (sheet for sheet in _HEADERS if folded(sheet) not in by_fold):
        faults.add(str(faults.source), f"there is no {noun} {sheet}, which an RVTools export has")
    return {sheet: by_fold[folded(sheet)] for sheet in _HEADERS if folded(sheet) in by_fold}


def _rows(grid: Grid, sheet: str, faults: Faults) -> Iterator[Row]:
    meaning = {
        spelling: header
        for header, others in _HEADERS[sheet].items()
        for spelling in (folded(header), *others)
    }

    def columns_in(row: list[Any]) -> dict[str, int]:
        words = [_UNIT.sub("", folded(str(cell)).removeprefix(folded(sheet))) for cell in row]
        return {meaning[w]: at for at, w in reversed(list(enumerate(words))) if w in meaning}

    filled = [(number, row) for number, row in enumerate(grid.rows, 1) if row]
    top = [(number, columns_in(row)) for number, row in islice(filled, ROWS_SEARCHED)]
    start, columns = max(top, key=lambda candidate: len(candidate[1]), default=(1, {}))
    for header in (header for header in _REQUIRED[sheet] if header not in columns):
        faults.add(f"{grid.place}, row {start}", f"there is no column {header!r}")
    limits.require_records(len(filled) - 1, "vms" if sheet == "vInfo" else "racks", grid.place)
    grid.refuse_covered(start, list(columns.values()))
    for number, row in filled:
        cells = {
            name: row[at] for name, at in columns.items() if at < len(row) and row[at] is not None
        }
        if number > start and cells:
            yield Row(f"{grid.place}, row {number}", cells, faults)
