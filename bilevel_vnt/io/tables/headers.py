"""Finding a table's header below any title, and telling what each of its columns holds."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from bilevel_vnt.io import limits
from bilevel_vnt.io.faults import Faults, meant_to_be, note, shown, suggestion
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.tables.cells import attribute_named

ROWS_SEARCHED = 100
_UNIT = re.compile(r"\s*[(\[].*")


@dataclass
class Header:
    """Column numbers: of the fields (and `attributes`), and of the single attributes."""

    row: list[Any]
    fields: dict[str, int] = field(default_factory=dict)
    attributes: dict[str, int] = field(default_factory=dict)


def names_in(row: Iterable[Any], names: Iterable[str]) -> int:
    """How many of the names are cells of the row."""
    cells = {folded(cell) for cell in row if isinstance(cell, str)}
    return sum(folded(name) in cells for name in names)


def find_header(rows: Sequence[list[Any]], kind: Kind) -> int | None:
    """The first row that names the required fields, or else the one that names the most."""
    top = list(islice((number for number, row in enumerate(rows) if row), ROWS_SEARCHED))
    for number in top:
        if names_in(rows[number], kind.required) == len(kind.required):
            return number
    best = max(top, key=lambda number: names_in(rows[number], kind.fields), default=None)
    return best if best is not None and names_in(rows[best], kind.fields) else None


def read_header(
    row: list[Any], kind: Kind, place: str, faults: Faults, *, extras_are_attributes: bool = True
) -> Header:
    limits.require_within(len(row), limits.COLUMNS, "columns", place)
    known = {folded(name): name for name in (*kind.fields, "attributes")}
    header = Header(row)
    for column, cell in enumerate(row):
        if cell is None:
            continue
        name = known.get(folded(str(cell)))
        taken = header.fields if name else header.attributes
        name = name or attribute_named(str(cell)) or str(cell)
        if taken.setdefault(name, column) != column:
            faults.add(place, f"duplicate column {shown(name)}")
    extras = [name for name, column in header.attributes.items() if name == row[column]]
    for name in kind.required:
        if name not in header.fields:
            others = f"; the unknown ones are {', '.join(map(shown, extras[:8]))}" if extras else ""
            faults.add(place, f"there is no column {name!r}{meant_to_be(name, extras) or others}")
    note_near_misses(extras * extras_are_attributes, header.fields, kind, place)
    return header


def note_near_misses(extras: Iterable[str], given: Collection[str], kind: Kind, place: str) -> None:
    """No error, for `site` is as near to `size` as `sise` is."""
    absent = [name for name in kind.fields if name not in given and name not in kind.required]
    for extra in extras:
        if hint := suggestion(_UNIT.sub("", extra), absent):
            note(place, f"{shown(extra)} is not a field, so it becomes an attribute{hint}")
