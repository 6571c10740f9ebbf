"""Writing an xlsx workbook in which text stays text and numbers keep every digit."""

import io
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from bilevel_vnt.errors import InputError, import_extra
from bilevel_vnt.io.tables.csv_cells import escape
from bilevel_vnt.io.tables.workbook_reading import SHEET_ROWS
from bilevel_vnt.io.tables.writing import Sheet

_CELL_LENGTH = 32_767


def to_xlsx(sheets: Mapping[str, Sheet], path: object) -> bytes:
    openpyxl = import_extra("openpyxl", "xlsx")
    tables = {name: [sheet.headers, *sheet.rows] for name, sheet in sheets.items()}
    for name, rows in tables.items():
        _require_fits(name, rows, path)
    book = openpyxl.Workbook(write_only=True)
    book.calculation.fullCalcOnLoad = False
    new_cell, bold = openpyxl.cell.WriteOnlyCell, openpyxl.styles.Font(bold=True)

    def cell(page: Any, value: Any) -> Any:
        if isinstance(value, float) and (value.is_integer() or float(f"{value:.16g}") != value):
            made = new_cell(page, repr(value))  # openpyxl would drop the 17th digit, and a .0
            made.data_type = "n"
            return made
        if isinstance(value, str) and (value.startswith("#") or escape(value) != value):
            made = new_cell(page, value)  # openpyxl would make it a formula or an error
            made.data_type, made.quotePrefix = "s", True
            return made
        return value

    for name, (headers, *rows) in tables.items():
        page = book.create_sheet(name)
        page.freeze_panes = "A2"
        for column, width in enumerate(_widths(headers, rows), 1):
            page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
        top = [new_cell(page, header) for header in headers]
        for made in top:
            made.data_type, made.font = "s", bold
        page.append(top)
        for row in rows:
            page.append([cell(page, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _widths(headers: Sequence[str], rows: list[Sequence[Any]]) -> list[int]:
    columns = zip(headers, *rows[:100], strict=True)
    return [min(40, 3 + max(len(str(value)) for value in column)) for column in columns]


def _require_fits(name: str, rows: list[Sequence[Any]], path: object) -> None:
    if len(rows) > SHEET_ROWS:
        problem = f"a sheet holds {SHEET_ROWS:,} rows, and {name} needs {len(rows):,}"
    elif any(type(cell) is str and len(cell) > _CELL_LENGTH for cell in chain.from_iterable(rows)):
        problem = f"a cell holds {_CELL_LENGTH:,} characters, and one in {name} needs more"
    else:
        return
    raise InputError(f"cannot write {path}: {problem}; use JSON or a folder of CSV files")
