"""Reading an xlsx workbook, one sheet for each table. Formulas are never evaluated."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from bilevel_vnt.errors import BilevelError, InputError, import_extra
from bilevel_vnt.io import limits
from bilevel_vnt.io.faults import Faults
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.tables.cells import Grid, without_trailing_blanks
from bilevel_vnt.io.tables.names import find_tables

SHEET_ROWS = 2**20
_UNCALCULATED = "the formula has no stored result; open the workbook in a spreadsheet and save it"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):[A-Z]+([0-9]+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_SPELT = re.compile(r"_x(00[01][0-9A-Fa-f])_")


Choose = Callable[[Mapping[str, str], str, Faults], dict[str, str]]


def read_workbook(
    data: bytes, path: Path, choose: Choose = find_tables
) -> tuple[dict[str, Grid], Faults]:
    """`choose` picks the sheets to read by their names, and gives each a key."""
    faults = Faults(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            return _grids(data, archive, choose, faults), faults
    except (BilevelError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise anything in zipfile, expat or openpyxl
        reason = f"{type(error).__name__}: {str(error)[:100]}"
        raise InputError(f"{path}: the workbook is cut off or damaged ({reason})") from error


def _grids(
    data: bytes, archive: zipfile.ZipFile, choose: Choose, faults: Faults
) -> dict[str, Grid]:
    path = faults.source
    # zipfile reads no more of a member than the size that it declares.
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(unpacked, limits.BYTES, "bytes when unpacked", path)
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{path} is not an xlsx workbook; save it as .xlsx, or unpack it")
    # Programs that write formulas without computing them store nothing or 0, and set this flag.
    unsure = (None, 0) if _TO_BE_CALCULATED.search(archive.read("xl/workbook.xml")) else (None,)
    grids = {}
    with closing(_open(data, results=True)) as book:
        names = {sheet.title: sheet.title for sheet in book.worksheets}
        for table, name in choose(names, "sheet", faults).items():
            place = f"{path}, sheet {name}"
            rows, doubtful = _rows(book[name], unsure, place)
            # openpyxl's streaming reader tells neither of these.
            markup = archive.read(book[name]._worksheet_path)
            if doubtful and _FORMULA.search(markup):
                _mark_formulas(data, name, rows, doubtful, place)
            _fill_merged(rows, markup)
            grids[table] = Grid(place, list(map(without_trailing_blanks, rows)))
    return grids


def _open(data: bytes, *, results: bool) -> Any:
    import_extra("defusedxml", "xlsx")  # with it, openpyxl refuses XML entities
    return import_extra("openpyxl", "xlsx").load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )


def _cells(sheet: Any, place: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        limits.require_within(number, SHEET_ROWS, "rows", place)
        limits.require_within(cells, limits.VALUES, "cells", place)
        yield row


def _rows(
    sheet: Any, unsure: tuple[Any, ...], place: str
) -> tuple[list[list[Any]], set[tuple[int, int]]]:
    """The values, and the positions of the cells that may be formulas without a result."""
    rows, doubtful = [], set()
    for r, row in enumerate(_cells(sheet, place)):
        rows.append([_value(cell) for cell in row])
        for c, cell in enumerate(row):
            if cell.data_type == "n" and cell.value in unsure and hasattr(cell, "row"):
                doubtful.add((r, c))
    return rows, doubtful


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Refusal(f"the cell holds the error {value}")
    if isinstance(value, str):
        return _SPELT.sub(lambda match: chr(int(match[1], 16)), value).strip() or None
    return value


def _mark_formulas(
    data: bytes, name: str, rows: list[list[Any]], doubtful: set[tuple[int, int]], place: str
) -> None:
    with closing(_open(data, results=False)) as book:
        for r, row in enumerate(_cells(book[name], place)):
            for c, cell in enumerate(row):
                if cell.data_type == "f" and (r, c) in doubtful:
                    rows[r][c] = Refusal(_UNCALCULATED)


def _fill_merged(rows: list[list[Any]], markup: bytes) -> None:
    """A cell merged down several rows, such as the pod beside its racks, holds for each of them."""
    index_of = import_extra("openpyxl.utils", "xlsx").column_index_from_string
    for letters, first, last in _MERGED.findall(markup):
        column, merged = index_of(letters.decode()) - 1, rows[int(first) - 1 : int(last)]
        if merged and column < len(merged[0]):
            for row in merged[1:]:
                if any(cell is not None for cell in row):
                    row += [None] * (column + 1 - len(row))
                    row[column] = merged[0][column]
