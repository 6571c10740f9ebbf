"""What the cells of a table mean, in CSV and xlsx alike, and the cell that gives a value back.

A cell holds JSON or plain text. So text that would be misread is written as a JSON string.
"""

import json
import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bilevel_vnt.io.json_values import TOO_DEEP, Refusal, parse
from bilevel_vnt.io.notation import Notation

_WORDS = {"true": True, "false": False, "null": None}
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,308})")
_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]{1,3})?")
# XML cannot hold these characters, and xlsx uses _x0001_ to spell them.
_FRAGILE = re.compile(r"[\x00-\x1f\x7f-\x9f\ufeff\ufffe\uffff]|(?<=x[0-9A-Fa-f]{4})_")
_PREFIXED = re.compile(r"attributes?\s*\.\s*(.+)", re.IGNORECASE | re.DOTALL)
_POINTS = Notation(mark=".")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")

_MERGED_ACROSS = "the cell is merged with the one on its left; give each column its own value"
TOO_MANY_CELLS = "more cells than the header has; a value that holds a comma needs quotes"


@dataclass
class Grid:
    """A CSV file or a sheet. Its text is trimmed, an empty cell is None, and no row ends in one.

    A cell that could not be read holds a `Refusal`.
    """

    place: str
    rows: list[list[Any]]
    delimiter: str | None = None
    covered: Sequence[tuple[range, range]] = ()  # rows and columns under a cell merged across

    def refuse_covered(self, start: int, columns: Collection[int]) -> None:
        """From this row on. Such a cell looks filled, so it must not take its default."""
        for numbers, under in self.covered:
            for row in (self.rows[number] for number in numbers if number >= start):
                for column in (column for column in columns if row and column in under):
                    row += [None] * (column + 1 - len(row))
                    row[column] = Refusal(_MERGED_ACROSS)


def without_trailing_blanks(row: list[Any]) -> list[Any]:
    while row and row[-1] is None:
        row.pop()
    return row


def attribute_named(header: str) -> str | None:
    """NAME, from `attributes.NAME`."""
    match = _PREFIXED.fullmatch(header)
    return match[1] if match else None


def text_in(cell: Any) -> Any:
    """The value of a cell that should hold an id or a name."""
    if not isinstance(cell, str):
        return cell
    if cell.startswith('"'):
        with suppress(ValueError):
            return json.loads(cell)
    return unicodedata.normalize("NFC", cell)  # é is the same id, typed as one character or two


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower().rstrip(":") in _TOTALS


def value_in(cell: Any, notation: Notation = _POINTS) -> Any:
    """The value of a cell that holds an attribute."""
    if not isinstance(cell, str):
        return cell
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if _WHOLE.fullmatch(cell):
        return int(cell)
    try:
        if cell.startswith(("{", "[", '"')):
            return parse(cell)
        commas = "," in cell and notation.expects_commas
        if _FRACTION.fullmatch(cell.replace(",", ".") if commas else cell):
            number = notation.number(cell)
            return cell if abs(number) == float("inf") else number
    except (ValueError, Refusal):
        pass  # text after all, or a number that would have to be guessed
    except RecursionError:
        return Refusal(TOO_DEEP)
    return cell


def is_plain(text: str) -> bool:
    """Whether the text survives in a cell as it is."""
    return text == text.strip() != "" and not _FRAGILE.search(text)


def text_cell(text: str | None) -> str | None:
    if text is None or (is_plain(text) and text_in(text) == text and not is_total(text)):
        return text
    return _json(text)


def value_cell(value: Any) -> str | float:
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
        return value
    if isinstance(value, str) and is_plain(value) and value_in(value) == value:
        return value
    return _json(value)


def _json(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return _FRAGILE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
