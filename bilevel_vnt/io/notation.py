"""Numbers typed as text, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

from bilevel_vnt.io.faults import shown
from bilevel_vnt.io.json_values import Refusal

_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPACED = r"\ '\u00a0\u202f\u2009\u2019"
# The minus sign, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {ord(c) + 0xFEE0: ord(c) for c in "+,-.0123456789"}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_SPACED}][0-9]{{3}})+"
    digits = rf"(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?[0-9]+)?")


_WITH_MARK = {mark: _pattern(mark) for mark in _OTHER}
_GROUPING = {mark: re.compile(f"[{_OTHER[mark]}{_SPACED}]") for mark in _OTHER}


class Notation:
    """How one table writes numbers. Its other numbers settle what `46,125` means, or nothing does.

    `mark` is the decimal mark that the user declared. The `delimiter` of a CSV file says something
    too: a comma goes with decimal points, and a semicolon often with decimal commas.
    """

    def __init__(
        self,
        columns: Sequence[Iterable[object]] = (),
        *,
        mark: str | None = None,
        delimiter: str | None = None,
        advice: str = "",
    ) -> None:
        self._columns = columns
        self._mark = mark
        self._delimiter = delimiter
        self._advice = advice

    def number(self, text: str) -> float:
        if text.isascii() and text.isdigit():
            return float(text)
        text = text if text.isascii() else text.translate(_TO_ASCII)
        either = _EITHER.fullmatch(text)
        for mark in self._mark_for(text, either[1]) if either else ".,":
            if _WITH_MARK[mark].fullmatch(text):
                return float(_GROUPING[mark].sub("", text).replace(",", "."))
        if _NOT_FINITE.fullmatch(text):
            return float(text)
        raise Refusal(f"must be a number, not {shown(text)}")

    @property
    def expects_commas(self) -> bool:
        if self._mark:
            return self._mark == ","
        return bool(self._fractions[","]) or self._delimiter == ";"

    def _mark_for(self, text: str, separator: str) -> str:
        if self._mark:
            return self._mark
        points, commas = self._fractions["."], self._fractions[","]
        # A fraction ends in zero only in a table that pads its fractions to three digits.
        padded = text.endswith("0")
        usual = self._delimiter == "," or (self._delimiter != ";" and not padded)
        if separator == "." and not commas and (points or usual):
            return "."
        if separator == "," and commas and not points and (3 in commas or not padded):
            return ","
        whole, fraction = text.replace(separator, ""), float(text.replace(",", "."))
        raise Refusal(
            f"{shown(text)} is ambiguous: the {'comma' if separator == ',' else 'point'} may "
            f"separate thousands ({whole}) or decimals ({fraction:g}); write it as {whole} or "
            f"{fraction:.4f}{self._advice}"
        )

    @cached_property
    def _fractions(self) -> dict[str, set[int]]:
        """For each mark, the lengths of the fractions in which it can only be the decimal mark."""
        lengths: dict[str, set[int]] = {".": set(), ",": set()}
        for text in {cell.strip() for cell in chain(*self._columns) if isinstance(cell, str)}:
            for mark in lengths:
                if (
                    mark in text
                    and _WITH_MARK[mark].fullmatch(text)
                    and not _EITHER.fullmatch(text)
                ):
                    lengths[mark].add(len(text.partition(mark)[2]))
        return lengths
