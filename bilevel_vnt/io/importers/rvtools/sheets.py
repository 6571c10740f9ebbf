"""The sheets of an RVTools workbook or CSV folder, under the headers of any of its versions."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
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
from bilevel_vnt.io.tables.cells import TOO_MANY_CELLS, Grid, is_total
from bilevel_vnt.io.tables.csv_folder import read_table, table_stems
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED
from bilevel_vnt.io.tables.workbook_reading import read_workbook

# Each header as RVTools shows it, and its other spellings without the sheet's name and the unit.
_PLACE = {"Cluster": (), "Datacenter": (), "VI SDK Server": ()}
_OF_A_VM = {"VM": ("vmname", "name"), "VM ID": ("objectid",), "Host": (), "VI SDK Server": ()}
NETWORKS = tuple(f"Network #{number}" for number in range(1, 9))
_HEADERS: dict[str, dict[str, tuple[str, ...]]] = {
    "vInfo": {
        "VM": ("vmname",),
        "CPUs": ("numcpu", "numcpus"),
        "Memory": ("memorysize",),
        "Host": (),
        "Powerstate": (),
        "Template": (),
        "SRM Placeholder": (),
        "Connection state": (),
        "Cluster rule(s)": ("clusterrules", "clusterrule"),
        "Cluster rule name(s)": ("clusterrulenames", "clusterrulename"),
        "FT State": ("faulttolerancestate",),
        "Fixed Passthru HotPlug": (),
        "min Required EVC Mode Key": (),
        "Path": ("vmpathname",),
        "Resource pool": (),
        "Folder": (),
        "VM ID": ("objectid",),
        **dict.fromkeys(NETWORKS, ()),
        **_PLACE,
    },
    "vHost": {
        "Host": ("name", "hostname"),
        "# Memory": ("memorysize", "memory"),
        "# Cores": ("numcpucores", "cores"),
        "# CPU": ("numcpu",),
        "Cores per CPU": (),
        "Speed": ("cpumhz",),
        "CPU usage %": ("cpuusage", "overallcpuusage"),
        "in Maintenance Mode": ("maintenancemode",),
        "in Quarantine Mode": (),
        "vSAN Fault Domain Name": (),
        "Config status": (),
        "Connection state": (),
        "VMotion support": ("vmotionsupported", "vmotionenabled"),
        "HT Active": ("htactive", "hyperthreadactive"),
        "Current EVC": ("currentevcmodekey",),
        "Max EVC": ("maxevcmodekey",),
        **_PLACE,
    },
    "vCPU": {**_OF_A_VM, "Overall": ("overallcpuusage",)},
    "vDatastore": {"Name": (), "Hosts": (), "# Hosts": ("numhosts",), "VI SDK Server": ()},
    "vDisk": {**_OF_A_VM, "Path": (), "Raw": (), "Shared Bus": (), "Sharing mode": ()},
    "vCD": {**_OF_A_VM, "Connected": (), "Device Type": ()},
    "vUSB": {**_OF_A_VM, "Connected": ()},
    "vNetwork": {**_OF_A_VM, "Adapter": (), "Network": ()},
    "vPort": {"Host": (), "Port Group": (), **_PLACE},
    "vNIC": {"Host": (), "Speed": ("linkspeed",), **_PLACE},
}
_REQUIRED = {
    "vInfo": ("VM", "CPUs", "Memory", "Host"),
    "vHost": ("Host", "# Memory"),
    "vDatastore": ("Name",),
    **dict.fromkeys(("vCPU", "vDisk", "vCD", "vUSB", "vNetwork"), ("VM",)),
    "vPort": ("Host", "Port Group"),
    "vNIC": ("Host", "Speed"),
}
_MAIN_SHEETS = ("vInfo", "vHost")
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

    def flag(self, header: str, *, default: bool = False) -> bool:
        if (value := self.cells.get(header)) is None:
            return default
        if as_flag(value) is None:
            self.fault(header, f"must be True or False, not {shown(value)}")
        return bool(as_flag(value))

    def number(self, header: str) -> float:
        """Read a whole number, so that in `65,536` and `65.536` alike the mark groups thousands."""
        try:
            return _whole_number(self.cells.get(header))
        except Refusal as refusal:
            self.fault(header, str(refusal))
            return 0.0

    def measurement(self, header: str) -> float | None:
        """Read a number or a percentage. None if there is none, as for a host out of touch."""
        value = self.cells.get(header)
        if isinstance(value, str) and not _THOUSANDS.fullmatch(value):
            value = value.removesuffix("%").replace(",", ".")
        try:
            return _whole_number(value)
        except Refusal:
            return None

    def fault(self, header: str, problem: str) -> None:
        self.faults.add_one_of(header, lambda: f"{self.place}, column {header}: {problem}")


def _whole_number(value: Any) -> float:
    if isinstance(value, str) and _THOUSANDS.fullmatch(value):
        value = re.sub("[.,]", "", value)
    number = as_number(value, Notation())
    if not 0 <= number <= limits.LARGEST:
        raise Refusal("is missing" if math.isnan(number) else f"cannot be {shown(number)}")
    return number


@dataclass(frozen=True)
class Sheets:
    """The rows of each sheet, and the faults that reading their cells will add to."""

    rows: Mapping[str, list[Row]]  # none for a sheet that is absent
    columns: Mapping[str, Collection[str]]  # of the sheets that are present
    unread: list[str]  # further sheets without the columns that identify a row
    faults: Faults


def read_sheets(path: Path) -> Sheets:
    grids, faults = _read_folder(path) if path.is_dir() else _read_workbook(path)
    faults.raise_if_any()
    rows: dict[str, list[Row]] = {sheet: [] for sheet in _HEADERS}
    columns, unread = {}, []
    for sheet, grid in grids.items():
        start, found = _find_header(grid, sheet)
        if not (missing := [header for header in _REQUIRED[sheet] if header not in found]):
            rows[sheet], columns[sheet] = list(_rows(grid, sheet, start, found, faults)), found
        elif sheet in _MAIN_SHEETS:
            for header in missing:
                faults.add(f"{grid.place}, row {start}", f"there is no column {header!r}")
        elif sum(map(bool, grid.rows)) > 1:
            unread.append(sheet)
    faults.raise_if_any()
    return Sheets(rows, columns, unread, faults)


def _read_workbook(path: Path) -> tuple[dict[str, Grid], Faults]:
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(
            f"{path} is not an xlsx workbook; in RVTools, choose Export all to Excel, or give "
            "the folder of Export all to csv"
        )
    return read_workbook(data, path, _choose)


def _read_folder(folder: Path) -> tuple[dict[str, Grid], Faults]:
    faults = Faults(folder)
    files = _choose(table_stems(folder), "CSV file", faults)
    return {s: read_table(folder / f, "vms", _REQUIRED[s]) for s, f in files.items()}, faults


def _choose(stems: Mapping[str, str], noun: str, faults: Faults) -> dict[str, str]:
    """Return the name of each sheet or file that is read, such as RVTools_tabvInfo.csv."""
    chosen = {}
    for sheet in _HEADERS:
        pattern = re.compile(f"(rvtools|.*tab)?{folded(sheet)}")
        names = [name for name, stem in stems.items() if pattern.fullmatch(folded(stem))]
        if names[1:]:
            faults.add(str(faults.source), f"{names[0]} and {names[1]} are both {sheet}; keep one")
        elif names:
            chosen[sheet] = names[0]
        elif sheet in _MAIN_SHEETS:
            faults.add(
                str(faults.source), f"there is no {noun} {sheet}, which an RVTools export has"
            )
    return chosen


def _find_header(grid: Grid, sheet: str) -> tuple[int, dict[str, int]]:
    """Return the number of the row that names the most columns, and their positions."""
    meaning = {
        spelling: header
        for header, others in _HEADERS[sheet].items()
        for spelling in (folded(header), *others)
    }

    def columns_in(row: list[Any]) -> dict[str, int]:
        words = [folded(unicodedata.normalize("NFKC", str(cell))) for cell in row]
        words = [_UNIT.sub("", word.removeprefix(folded(sheet))) for word in words]
        return {meaning[w]: at for at, w in reversed(list(enumerate(words))) if w in meaning}

    filled = ((number, row) for number, row in enumerate(grid.rows, 1) if row)
    top = [(number, columns_in(row)) for number, row in islice(filled, ROWS_SEARCHED)]
    return max(top, key=lambda candidate: len(candidate[1]), default=(1, {}))


def _rows(
    grid: Grid, sheet: str, start: int, columns: dict[str, int], faults: Faults
) -> Iterator[Row]:
    filled = [(number, row) for number, row in enumerate(grid.rows, 1) if row and number > start]
    limits.require_records(len(filled), "racks" if sheet == "vHost" else "vms", grid.place)
    grid.refuse_covered(start, list(columns.values()))
    for number, row in filled:
        place = f"{grid.place}, row {number}"
        if grid.delimiter and len(row) > len(grid.rows[start - 1]):
            faults.add(place, TOO_MANY_CELLS)
        cells = {
            name: row[at] for name, at in columns.items() if at < len(row) and row[at] is not None
        }
        name = cells.get(_REQUIRED[sheet][0])
        is_a_sum = is_total(name) and not cells.keys() & {"Cluster", "Datacenter", "Powerstate"}
        if cells and not (is_a_sum and number == filled[-1][0]):
            yield Row(place, cells, faults)
