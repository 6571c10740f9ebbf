"""From the cells of CSV files or of a workbook to a draft."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

from bilevel_vnt.io import fields, limits
from bilevel_vnt.io.cleaning import clean, clean_attributes, holds_flags
from bilevel_vnt.io.draft import REPORTED, Draft, Table
from bilevel_vnt.io.faults import Faults, note
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.tables.cells import TOO_MANY_CELLS, Grid, is_total, text_in, value_in
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED, Header, find_header, read_header
from bilevel_vnt.io.tables.settings import SettingsTable, read_settings

_FIRST_COLUMNS = ("id", "pod", *fields.RACK_NUMBERS)  # of the racks, as every release saves them
_NUMBER = re.compile(r"[-+\d\s.,'e]+|inf|infinity|unlimited", re.IGNORECASE)
_CIRCUIT_HEADERS = (
    fields.CIRCUITS.fields,
    ("rack", "partner"),
    ("racka", "rackb"),
    ("source", "target"),
    ("from", "to"),
)


def tables_draft(grids: Mapping[str, Grid], faults: Faults) -> Draft:
    """A table that is absent from `grids` is either optional, or reported in `faults`."""
    settings = read_settings(grids.get("settings") or Grid(str(faults.source), []), faults)
    tables: dict[str, Table] = {}
    headers: dict[str, tuple[int, Header]] = {}
    for kind in fields.KINDS:
        grid = grids.get(kind.name)
        start, header = 0, None
        if grid and kind is fields.CIRCUITS:
            start, header = _circuits_header(grid, set(tables["racks"].columns["id"]), faults)
        elif grid:
            start, header = _header(grid, kind, faults)
        if grid and header:
            headers[kind.name] = start, header
            tables[kind.name] = _table(kind, grid, start, header, settings, faults)
        else:
            tables[kind.name] = Table(kind, 0, lambda *_: "", faults, unread=True)
            clean(tables[kind.name])
    racks, circuits = tables["racks"], tables["circuits"].columns
    flags = zip(racks.columns["id"], racks.columns["optical"], strict=True)
    if {rack for rack, flag in flags if flag == 0} & {*circuits["rack"], *circuits["other"]}:
        start, header = headers["racks"]
        _as_attribute(header, "optical", grids["racks"], "is false for a rack that has a circuit")
        tables["racks"] = _table(fields.RACKS, grids["racks"], start, header, settings, faults)
    return Draft(**settings.tables, **tables)


def lone_table(kind: Kind, grid: Grid, faults: Faults) -> Table:
    """A table that comes without the rest of an instance."""
    start, header = _header(grid, kind, faults)
    faults.raise_if_any()
    settings = read_settings(Grid(grid.place, []), faults)
    return _table(kind, grid, start, header or Header([]), settings, faults)


def _header(grid: Grid, kind: Kind, faults: Faults) -> tuple[int, Header | None]:
    """The position of the first row below the header, and the header."""
    number = find_header(grid.rows, kind)
    if number is not None:
        place = f"{grid.place}, row {number + 1}"
        return number + 1, read_header(grid.rows[number], kind, place, faults)
    if any(grid.rows) or kind is not fields.LINKS:
        faults.add(grid.place, f"there is no header row with the columns {', '.join(kind.fields)}")
    return 0, None


def _circuits_header(grid: Grid, racks: set[str], faults: Faults) -> tuple[int, Header | None]:
    """A table of two columns can have any header, or none."""
    ends = fields.CIRCUITS.fields
    top = list(islice(((n, row) for n, row in enumerate(grid.rows) if row), ROWS_SEARCHED))

    def holds_a_rack(row: list[Any]) -> bool:
        return any(str(text_in(cell)) in racks for cell in row if cell is not None)

    for number, row in top:
        words = [folded(str(cell)) for cell in row]
        named = next((pair for pair in _CIRCUIT_HEADERS if set(pair) <= set(words)), None)
        if named and (named == ends or not holds_a_rack(row)):
            if len(row) - row.count(None) > 2:
                note(grid.place, "a circuit has no attributes, so extra columns are passed over")
            return number + 1, Header(row, dict(zip(ends, map(words.index, named), strict=True)))
    for number, row in top:
        filled = [column for column, cell in enumerate(row) if cell is not None]
        if len(filled) == 2:
            start = number if holds_a_rack(row) else number + 1
            return start, Header(row, dict(zip(ends, filled, strict=True)))
        if len(filled) > 2 or holds_a_rack(row):
            break
    if top:
        faults.add(grid.place, "there is no header row with the columns rack, other")
    return 0, None


def _table(
    kind: Kind, grid: Grid, start: int, header: Header, settings: SettingsTable, faults: Faults
) -> Table:
    grid.refuse_covered(start, [*header.fields.values(), *header.attributes.values()])
    numbers = [n for n in range(start + 1, len(grid.rows) + 1) if grid.rows[n - 1]]
    limits.require_records(len(numbers), kind.name, grid.place)
    rows = [grid.rows[number - 1] for number in numbers]

    def locate(position: int, name: str) -> str:
        column = f", column {name.removeprefix('attributes.')}" if name else ""
        return f"{grid.place}, row {numbers[position]}{column}"

    def cells(column: int) -> list[Any]:
        return [row[column] if column < len(row) else None for row in rows]

    if kind is fields.RACKS:
        _keep_older_attributes(header, grid, cells, settings)
    table = Table(kind, len(rows), locate, faults)
    for name in kind.fields:
        if name in header.fields:
            column = cells(header.fields[name])
            table.columns[name] = column if name in kind.numbers else list(map(text_in, column))
        elif name in kind.required:
            table.columns[name] = [REPORTED] * len(rows)
    if kind is fields.RACKS and not rows:
        faults.add(grid.place, "there must be at least one rack")
        table.unread = True
    if kind is fields.RACKS and "id" in header.fields:
        # Any other table's totals lack a field, but these would pass for one large, empty rack.
        totals = (p for p, cell in enumerate(cells(header.fields["id"])) if is_total(cell))
        table.report(totals, "", "this looks like a row of totals; remove it", "total")
    if rows:
        _check_unnamed_cells(table, grid, header.row, rows)
    notation = clean(table, **settings.habits(grid))

    if header.attributes or "attributes" in header.fields:
        column_of_all = header.fields.get("attributes")
        together = [None] * len(rows) if column_of_all is None else cells(column_of_all)
        for position, row in enumerate(rows):
            single = {
                name: value_in(row[column], notation)
                for name, column in header.attributes.items()
                if column < len(row) and row[column] is not None
            }
            table.gather_attributes(position, value_in(together[position]), single)
        clean_attributes(table)
    return table


def _keep_older_attributes(
    header: Header, grid: Grid, cells: Callable[[int], list[Any]], settings: SettingsTable
) -> None:
    """Read a column as an attribute if it is from before its name was that of a field."""
    named = settings.tables["head"].columns["format"][0]
    was_saved = bool(named) and tuple(header.row[: len(_FIRST_COLUMNS)]) == _FIRST_COLUMNS
    columns = {name: cells(column) for name, column in header.fields.items()}
    if not holds_flags(columns.get("optical", ()), or_counts=not was_saved):
        why = "does not hold true and false alone (counts belong in optical_ports)"
        _as_attribute(header, "optical", grid, why)
    for name in fields.FABRIC if was_saved else ():
        texts = [str(cell).strip() for cell in columns.get(name, ()) if cell is not None]
        if texts and not any(_NUMBER.fullmatch(text) for text in texts):
            _as_attribute(header, name, grid, "holds no number")


def _as_attribute(header: Header, name: str, grid: Grid, why: str) -> None:
    column = header.fields.pop(name)
    header.attributes.setdefault(str(header.row[column]), column)
    note(grid.place, f"the column {name!r} {why}, so it becomes an attribute")


def _check_unnamed_cells(table: Table, grid: Grid, names: list[Any], rows: list[list[Any]]) -> None:
    """In a file separated by commas, a cell too many means that the row's cells have shifted."""
    unnamed = [column for column, name in enumerate(names) if name is None]
    long = [position for position, row in enumerate(rows) if len(row) > len(names)]
    if grid.delimiter == ",":
        table.report(long, "", TOO_MANY_CELLS, "shape")
    elif grid.delimiter:
        table.report(long, "", "more cells than the header has", "shape")
    elif long:
        note(table.locate(long[0], ""), "cells without a header are passed over")
    if any(column < len(row) and row[column] is not None for column in unnamed for row in rows):
        note(grid.place, "a column without a header is passed over")
