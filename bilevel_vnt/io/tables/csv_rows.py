"""The rows of one CSV file, whatever its delimiter."""

import csv
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import occurrences
from bilevel_vnt.io.tables.cells import without_trailing_blanks
from bilevel_vnt.io.tables.csv_cells import unescape
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED, names_in

_DECLARED_DELIMITER = re.compile(rb'"?sep=([,;\t|])"?(?=[\r\n])')  # Excel's own first line
_DELIMITERS = "\t;|,"
_limit_lock = threading.RLock()


class CsvRows:
    """Each pass through it reads the UTF-8 text again, so a long file takes no further memory."""

    def __init__(self, data: bytes, header: tuple[str, ...], most_lines: int, path: Path) -> None:
        """`header` has the columns that the table needs."""
        lines = max(occurrences(data, b"\n"), occurrences(data, b"\r"))
        limits.require_within(lines, most_lines, "lines", path)
        limits.require_within(occurrences(data, _DELIMITERS.encode()), limits.VALUES, "cells", path)
        if b"\0" in data or data.startswith(b"PK\x03\x04"):
            raise InputError(f"{path}: this is not a text file; save it as CSV")
        declared = _DECLARED_DELIMITER.match(data)
        # Old Windows tools end a file with Ctrl-Z.
        self._data = (data[declared.end() :] if declared else data).removesuffix(b"\x1a")
        self._path = path
        start = self._data[: 2**18].decode(errors="ignore")
        self.delimiter = declared[1].decode() if declared else _delimiter(start, header)

    def __iter__(self) -> Iterator[list[str | None]]:
        """Yield rows as a Grid has them."""
        text = io.TextIOWrapper(io.BytesIO(self._data), encoding="utf-8", newline="")
        number, is_short, width = 0, False, 0
        with _long_cells():
            try:
                for cells in _reader(text, self.delimiter, strict=True):
                    row = without_trailing_blanks([unescape(c.strip()) or None for c in cells])
                    # Some writers leave out a row's last empty cells, but not only in the last row.
                    number, is_short = number + 1, bool(row) and len(cells) < width
                    width = len(row) or width
                    yield row
            except csv.Error as error:
                problem = (
                    "a quote is never closed; is the file cut off?"
                    if "end of data" in str(error)
                    else 'a cell goes on after its closing quote; write a quote within quotes as ""'
                )
                raise InputError(f"{self._path}, row {number + 1}: {problem}") from error
        if is_short and not self._data.endswith((b"\n", b"\r")):
            raise InputError(
                f"{self._path}, row {number}: the file is cut off; its last row has too few cells "
                "and no line break"
            )


def _reader(text: TextIO, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str, header: tuple[str, ...]) -> str:
    """The one that brings out the header, or else the one that splits the most rows."""

    def merit(delimiter: str) -> tuple[int, int, bool]:
        rows = list(
            islice(_reader(io.StringIO(text, newline=""), delimiter, strict=False), ROWS_SEARCHED)
        )
        at = next((n for n, row in enumerate(rows) if names_in(row, header) == len(header)), None)
        split = sum(len(row) > 1 for row in rows)
        if at is not None:
            return -at, len(rows[at]), delimiter == ","
        return -ROWS_SEARCHED, split, not split and delimiter == ","

    with _long_cells():
        return max(_DELIMITERS, key=merit)


@contextmanager
def _long_cells() -> Iterator[None]:
    with _limit_lock:  # the limit is the whole program's
        before = csv.field_size_limit(limits.BYTES)
        try:
            yield
        finally:
            csv.field_size_limit(before)
