"""Writing CSV so that users' text stays text when a spreadsheet opens it."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

# Apostrophes already in front count too, which is what makes `escape` reversible.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
# More than the csv module quotes: some spreadsheets split at semicolons and tabs.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    """The inverse of `escape`. Any other apostrophe is part of the text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def to_csv(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell, and numbers keep every digit."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in chain([headers], rows))


def for_spreadsheets(text: str) -> str:
    """Without a byte-order mark, Excel takes UTF-8 for the local code page."""
    return text if text.isascii() else f"\ufeff{text}"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return str(value)
    text = escape(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
