"""The column `step` of a trace: numbers or times, and their order."""

import datetime
import re
import warnings
from typing import Any

from dateutil import parser

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.cleaning import as_number
from bilevel_vnt.io.faults import shown
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.notation import Notation

_DAY_AND_MONTH = re.compile(r"\D*(\d{1,2})([./-])(\d{1,2})\2\d{2}")
_TIME = re.compile(
    r"\d:\d|\d([./-])\d+\1\d|[a-z]{3}.*\d{4}|\d-[a-z]{3}-\d|\d{4}-\d\d$|\dT\d", re.IGNORECASE
)
_ANY_DAY = datetime.datetime(2000, 1, 1)


class Steps:
    """It numbers the steps as they are met. `in_order` then tells their true positions."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}  # by a step's value, or its text if that is ambiguous
        self._labels: list[str] = []
        self._kind = ""
        self._day_first: set[bool] = set()  # what the dates so far show

    def number(self, cell: Any, notation: Notation, place: str) -> int:
        """Return the step's number. Raises Refusal for a cell that is no step like the others."""
        value = _value(cell, notation)
        is_time = isinstance(value, datetime.datetime)
        kind = "number" if not is_time else "time with a zone" if value.tzinfo else "time"
        if kind != (self._kind or kind):
            raise Refusal(f"{shown(str(cell))} is a {kind}, and an earlier step is a {self._kind}")
        self._kind = kind
        if is_time and (date := _DAY_AND_MONTH.match(str(cell))):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12 or date[2] == ".":
                self._day_first.add(second <= 12)
            value = str(cell) if max(first, second) <= 12 else value
        if value not in self._numbers:
            self._numbers[value] = len(self._labels)
            self._labels.append(str(cell))
            limits.require_within(len(self._labels), limits.TRACE_STEPS, "steps", place)
        return self._numbers[value]

    def in_order(self) -> tuple[list[int], list[str]]:
        """Return the position of each number's step, and the labels in that order."""
        readings = []
        for day_first in self._day_first if len(self._day_first) == 1 else (False, True):
            values = [_time(v, day_first) if isinstance(v, str) else v for v in self._numbers]
            position = {value: n for n, value in enumerate(sorted(set(values)))}
            readings.append([position[value] for value in values])
        if readings[0] != readings[-1]:
            doubtful = next(value for value in self._numbers if isinstance(value, str))
            raise InputError(
                f"the step {shown(doubtful)} may have its day or its month first, and the order "
                "depends on that; write dates as 2026-05-01"
            )
        labels = dict(zip(readings[0][::-1], self._labels[::-1], strict=True))
        return readings[0], [labels[position] for position in range(len(labels))]


def _value(cell: Any, notation: Notation) -> Any:
    if isinstance(cell, datetime.date | datetime.time):
        return _time(cell.isoformat())
    if isinstance(cell, datetime.timedelta):
        return _ANY_DAY + cell
    if isinstance(cell, str) and cell.isascii() and cell.isdigit() and len(cell) < 30:
        return int(cell)  # nanoseconds have more digits than a float
    try:
        return cell if type(cell) is int else as_number(cell, notation)
    except Refusal as refusal:
        if not isinstance(cell, str) or "ambiguous" in str(refusal):
            raise
    return _time(cell)


def _time(text: str, day_first: bool = False) -> datetime.datetime:
    try:
        if _TIME.search(text):
            with warnings.catch_warnings(action="error"):  # for a zone that it does not know
                return parser.parse(text, default=_ANY_DAY, dayfirst=day_first)
    except (ValueError, OverflowError, Warning):
        pass
    raise Refusal(f"must be a number, or a time such as 2026-05-01 14:30, not {shown(text)}")
