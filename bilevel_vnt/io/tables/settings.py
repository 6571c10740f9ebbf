"""The `settings` table: one key and one value a row, for all that is not a list of records."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from bilevel_vnt.io.cleaning import clean, clean_attributes
from bilevel_vnt.io.draft import Table
from bilevel_vnt.io.faults import Faults, shown, suggestion
from bilevel_vnt.io.fields import HEAD, RACK_DEFAULTS, THRESHOLDS, Kind, folded
from bilevel_vnt.io.tables.cells import TOO_MANY_CELLS, Grid, attribute_named, text_in, value_in
from bilevel_vnt.io.validation import require_known_format

HEADER = ("key", "value")
_FIELDS = {
    f"{kind.name}.{name}".lstrip("."): (kind, name)
    for kind in (HEAD, THRESHOLDS, RACK_DEFAULTS)
    for name in kind.fields
}
KEYS = (*_FIELDS, "attributes", "decimal")
_SPELLINGS = {folded(key): key for key in KEYS} | {
    folded(spelling): f"thresholds.{name}"
    for name in THRESHOLDS.fields
    for spelling in (name, f"threshold {name}", f"{name} threshold")
}
_KEY_HEADERS = ("key", "setting", "name", "parameter", "option", "field", "property")
_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass
class SettingsTable:
    tables: dict[str, Table] = field(default_factory=dict)  # by their names in a Draft
    decimal_mark: str | None = None

    def habits(self, grid: Grid) -> dict[str, Any]:
        """The options for the `Notation` of a table."""
        return {
            "mark": self.decimal_mark,
            "delimiter": grid.delimiter,
            "advice": ", or set 'decimal' to 'point' or 'comma' in the settings table",
        }


def read_settings(grid: Grid, faults: Faults) -> SettingsTable:
    values, places = _values(grid, faults)
    settings = SettingsTable()
    if (mark := values.get("decimal")) is not None:
        settings.decimal_mark = _MARKS.get(str(mark).lower())
        if settings.decimal_mark is None:
            faults.add(places["decimal"], f"must be 'point' or 'comma', not {shown(mark)}")

    def table_of(kind: Kind) -> Table:
        def locate(_: int, name: str) -> str:
            return places.get(f"{kind.name}.{name}".lstrip("."), f"{grid.place}, {name}")

        table = Table(kind, 1, locate, faults)
        table.columns = {
            name: [text_in(values.get(key))] for key, (of, name) in _FIELDS.items() if of is kind
        }
        return table

    head = table_of(HEAD)
    notation = clean(head, **settings.habits(grid))
    require_known_format(head)
    settings.tables["head"] = head
    for kind in (THRESHOLDS, RACK_DEFAULTS):
        settings.tables[kind.name] = table_of(kind)
        clean(settings.tables[kind.name], **settings.habits(grid))
    single = {
        name: value_in(cell, notation)
        for key, cell in values.items()
        if (name := attribute_named(key)) and cell is not None
    }
    head.gather_attributes(0, value_in(values.get("attributes")), single)
    clean_attributes(head)
    return settings


def _values(grid: Grid, faults: Faults) -> tuple[dict[str, Any], dict[str, str]]:
    """Each key's cell, and its place."""
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    for number, word, cell in _pairs(grid, faults):
        place, key = f"{grid.place}, row {number}", key_named(word)
        if key is None:
            hint = suggestion(str(word), KEYS) or " (your own data goes under 'attributes.NAME')"
            faults.add(place, f"unknown setting {shown(word)}{hint}")
        elif key in values:
            faults.add(place, f"duplicate setting {shown(key)}")
        else:
            values[key], places[key] = cell, f"{place}, {key}"
    return values, places


def key_named(word: object) -> str | None:
    if name := attribute_named(str(word)):
        return f"attributes.{name}"
    return _SPELLINGS.get(folded(str(word)))


def _pairs(grid: Grid, faults: Faults) -> Iterator[tuple[int, Any, Any]]:
    """The row number, key and value of each setting. The header is optional."""
    rows = [(number, row) for number, row in enumerate(grid.rows, 1) if row]
    header = next(((n, row, found) for n, row in rows if (found := _columns(row))), None)
    if header:
        start, names, (key_column, value_column) = header
        rows, width = [(number, row) for number, row in rows if number > start], len(names)
    else:
        key_column, value_column, width = 0, 1, 2
        while len(rows) > 1 and len(rows[0][1]) == 1 and not key_named(rows[0][1][0]):
            del rows[0]  # a title
        if len(rows) == 2 and len(rows[0][1]) >= max(2, len(rows[1][1])):
            (_, keys), (number, cells) = rows
            if all(map(key_named, keys[:2])):  # the keys across, and their values below
                yield from ((number, *pair) for pair in zip_longest(keys, cells))
                return
    for number, row in rows:
        if len(row) > width and grid.delimiter == ",":
            faults.add(f"{grid.place}, row {number}", TOO_MANY_CELLS)
        else:
            cells = row + [None] * width
            yield number, cells[key_column], cells[value_column]


def _columns(row: list[Any]) -> tuple[int, int] | None:
    """Those of the keys and of the values, if this row is a header."""
    words = [folded(str(cell)) for cell in row]
    keys = [column for column, word in enumerate(words) if word in _KEY_HEADERS]
    return (keys[0], words.index("value")) if keys and "value" in words else None
