"""Reading an xlsx workbook, one sheet for each table. Formulas are never evaluated."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.errors import BilevelError, InputError, import_extra
from bilevel_vnt.io import limits
from bilevel_vnt.io.faults import Faults
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.tables.cells import Grid, without_trailing_blanks
from bilevel_vnt.io.tables.names import find_tables

SHEET_ROWS = 2**20
_UNCALCULATED = "the formula has no stored result; open the workbook in a spreadsheet and save it"
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]+[0-9]+:[A-Z]+[0-9]+)")
_EMPTY_TEXT = re.compile(  # a formula whose stored result is ""
    rb'<(?:\w+:)?c (?=[^>]*\bt="str")[^>]*?\br="(\w+)"[^>]*>\s*'
    rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)\s*<(?:\w+:)?v\b"
)
_STRICT, _TRANSITIONAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_RESPELT = {
    _STRICT + b"spreadsheetml/main": _TRANSITIONAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/": _TRANSITIONAL + b"officeDocument/2006/",
    _STRICT + b"drawingml/": _TRANSITIONAL + b"drawingml/2006/",
    b"_x005F_": b"_x005f_",
}
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_SPELT = re.compile(r"_x([0-9A-Fa-f]{4})_")


Choose = Callable[[Mapping[str, str], str, Faults], dict[str, str]]


def read_workbook(
    data: bytes, path: Path, choose: Choose = find_tables
) -> tuple[dict[str, Grid], Faults]:
    """`choose` picks the sheets to read by their names, and gives each a key."""
    faults = Faults(path)
    try:
        data = _as_openpyxl_needs(data, path)
        with zipfile.ZipFile(io.BytesIO(data)) as archive, quiet():  # about styles and extensions
            return _grids(data, archive, choose, faults), faults
    except (BilevelError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise anything in zipfile, expat or openpyxl
        reason = f"{type(error).__name__}: {str(error)[:100]}"
        raise InputError(f"{path}: the workbook is cut off or damaged ({reason})") from error


def _as_openpyxl_needs(data: bytes, path: Path) -> bytes:
    """It knows only the Transitional namespaces, and drops `x005F_` before we can decode it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile reads no more of a member than the size that it declares.
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_within(unpacked, limits.BYTES, "bytes when unpacked", path)
        names = archive.namelist()
        if "xl/workbook.xml" not in names:
            raise InputError(f"{path} is not an xlsx workbook; save it as .xlsx, or unpack it")
        telling = [name for name in names if name.lower().endswith(("workbook.xml", "strings.xml"))]
        if not any(old in archive.read(name) for name in telling for old in _RESPELT):
            return data
        with zipfile.ZipFile(
            copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as out:
            for name in dict.fromkeys(names):
                content = archive.read(name)
                for old, new in _RESPELT.items():
                    content = content.replace(old, new)
                out.writestr(name, content)
        return copy.getvalue()


def _grids(
    data: bytes, archive: zipfile.ZipFile, choose: Choose, faults: Faults
) -> dict[str, Grid]:
    path = faults.source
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
                empty_results = set() if 0 in unsure else _cells_at(_EMPTY_TEXT.findall(markup))
                _mark_formulas(data, name, rows, doubtful - empty_results, place)
            covered = _fill_merged(rows, markup)
            grids[table] = Grid(place, list(map(without_trailing_blanks, rows)), covered=covered)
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
            if hasattr(cell, "row") and cell.value in unsure and cell.value is not False:
                doubtful.add((r, c))
    return rows, doubtful


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Refusal(f"the cell holds the error {value}")
    if isinstance(value, str):
        return (_decoded(value) if "_x" in value else value).strip() or None
    return value


def _decoded(text: str) -> str:
    """`_x0020_` is a space, and a pair of such codes may be one character."""
    text = _SPELT.sub(lambda match: chr(int(match[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")


def _cells_at(references: list[bytes]) -> set[tuple[int, int]]:
    position = import_extra("openpyxl.utils", "xlsx").coordinate_to_tuple
    return {(r - 1, c - 1) for r, c in (position(reference.decode()) for reference in references)}


def _mark_formulas(
    data: bytes, name: str, rows: list[list[Any]], doubtful: set[tuple[int, int]], place: str
) -> None:
    with closing(_open(data, results=False)) as book:
        for r, row in enumerate(_cells(book[name], place)):
            for c, cell in enumerate(row):
                if cell.data_type == "f" and (r, c) in doubtful:
                    rows[r][c] = Refusal(_UNCALCULATED)


def _fill_merged(rows: list[list[Any]], markup: bytes) -> list[tuple[range, range]]:
    """A cell merged down several rows, such as the pod beside its racks, holds for each of them.

    Returns the rows and columns that lie under a value merged across.
    """
    bounds, covered = import_extra("openpyxl.utils", "xlsx").range_boundaries, []
    for reference in _MERGED.findall(markup):
        left, top, right, bottom = bounds(reference.decode())
        column, merged = left - 1, rows[top - 1 : bottom]
        if merged and column < len(merged[0]) and merged[0][column] is not None:
            covered += [(range(top - 1, top - 1 + len(merged)), range(left, right))] * (
                right > left
            )
            for row in merged[1:]:
                if any(cell is not None for cell in row):
                    row += [None] * (column + 1 - len(row))
                    row[column] = merged[0][column]
    return covered
