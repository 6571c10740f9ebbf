"""The forms that a trace's table may have: a CSV file, a sheet, a frame or records."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import as_utf8, read_bytes
from bilevel_vnt.io.tables.cells import without_trailing_blanks
from bilevel_vnt.io.tables.csv_rows import CsvRows
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED, names_in
from bilevel_vnt.io.tables.workbook_reading import read_workbook


class Source(NamedTuple):
    """The rows are as a Grid has them, and can be gone through twice."""

    place: str
    rows: Iterable[list[Any]]
    delimiter: str | None = None


def sources_of(given: Any) -> Iterator[Source]:
    """Yield the tables of a path, a frame, a list of records, or a list of any of these."""
    if isinstance(given, str | os.PathLike):
        yield from _in_a_file(Path(given))
    elif hasattr(given, "itertuples"):
        given = given.reset_index() if any(given.index.names) else given
        cells = given.astype(object).where(given.notna(), None)
        yield _in_python(list(given.columns), cells.itertuples(index=False))
    elif isinstance(given, Iterable) and not isinstance(given, Mapping | bytes):
        parts = list(given)
        if parts and all(isinstance(part, Mapping) for part in parts):
            keys = list(dict.fromkeys(key for part in parts for key in part))
            yield _in_python(keys, ([part.get(key) for key in keys] for part in parts))
        else:
            yield from (source for part in parts for source in sources_of(part))
    else:
        kind = type(given).__name__
        raise InputError(f"a trace is a path, a data frame or a list of records, not a {kind}")


def _in_python(header: list[Any], rows: Iterable[Iterable[Any]]) -> Source:
    return Source("trace", [header, *(without_trailing_blanks(list(row)) for row in rows)])


def _in_a_file(path: Path) -> Iterator[Source]:
    data = read_bytes(path)
    if not data.startswith(b"PK\x03\x04"):
        rows = CsvRows(as_utf8(data, path), ("step",), limits.TRACE_ROWS + ROWS_SEARCHED, path)
        yield Source(str(path), rows, rows.delimiter)
        return
    grids, faults = read_workbook(data, path, lambda sheets, *_: {name: name for name in sheets})
    faults.raise_if_any()
    own = [g for g in grids.values() if any(names_in(r, ["step"]) for r in g.rows[:ROWS_SEARCHED])]
    for grid in own or list(grids.values())[:1]:
        yield Source(grid.place, grid.rows)
