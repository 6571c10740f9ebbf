"""Turning a table's values, as people typed them, into numbers and text."""

import datetime
import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from bilevel_vnt.data.flags import as_flag, is_absent
from bilevel_vnt.io import limits
from bilevel_vnt.io.draft import REPORTED, Table
from bilevel_vnt.io.faults import shown
from bilevel_vnt.io.fields import THRESHOLDS
from bilevel_vnt.io.json_values import Refusal, plain, valid_text
from bilevel_vnt.io.notation import Notation

_UNLIMITED = ("inf", "infinity", "unlimited")
_MOST_PORTS = 64  # a larger number in the column `optical` is no count of ports
_DATES = (datetime.date, datetime.time, datetime.timedelta)


def clean(table: Table, **habits: Any) -> Notation:
    """Change the columns in place. `habits` are the options of the `Notation` that is returned."""
    kind = table.kind
    notation = Notation([table.columns.get(name, ()) for name in kind.numbers], **habits)

    def number(value: object) -> float:
        if kind is THRESHOLDS and isinstance(value, str) and value.strip().endswith("%"):
            return float(Decimal(repr(as_number(value.strip()[:-1], notation))) / 100)
        return as_number(value, notation)

    def limit(value: object) -> float:
        return math.inf if str(value).strip().casefold() in _UNLIMITED else number(value)

    for name in kind.fields:
        table.columns.setdefault(name, [None] * table.count)
        if name in kind.numbers:
            numbers = _converted(table, name, limit if name == "circuit_bandwidth" else number, 1.0)
            table.columns[name] = np.array(numbers, np.float64)
        elif name in kind.flags:
            table.columns[name] = np.array(_converted(table, name, _flag, 1.0), np.float64)
        else:
            table.columns[name] = _converted(table, name, as_text, "")
    return notation


def clean_attributes(table: Table) -> None:
    given, table.attributes = table.attributes, {}
    for position, attributes in given.items():
        try:
            if copy := plain(attributes, limits.NESTING + 1):
                table.attributes[position] = copy
        except Refusal as refusal:
            table.report([position], f"attributes{refusal.path}", str(refusal), "value")


def _converted(table: Table, name: str, convert: Callable[[Any], Any], stand_in: Any) -> list[Any]:
    values = []
    for position, value in enumerate(table.columns[name]):
        try:
            values.append(stand_in if value is REPORTED else convert(value))
        except Refusal as refusal:
            table.report([position], name, str(refusal), "value")
            values.append(stand_in)
    return values


def as_number(value: Any, notation: Notation) -> float:
    """NaN if it is absent."""
    if isinstance(value, str):
        value = notation.number(value.strip()) if value.strip() else None
    if value is None:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, float | int | Real | Decimal):
        raise _wrong_type(value, "a number")
    try:
        number = float(value)
    except OverflowError:
        raise Refusal(f"must be at most {limits.LARGEST:g}") from None
    if not math.isfinite(number):
        raise Refusal(f"must be a finite number, not {number}")
    return number


def _flag(value: Any) -> float:
    """NaN if it is absent."""
    if value is None or (isinstance(value, str) and not value):
        return math.nan
    if _is_port_count(value):
        raise Refusal(f"must be true or false, not {shown(value)}; put a count in optical_ports")
    if (flag := as_flag(value)) is None:
        raise _wrong_type(value, "true or false")
    return float(flag)


def _is_port_count(value: Any) -> bool:
    text = str(value).strip().removesuffix(".0") if isinstance(value, str | Real) else ""
    return text.isdecimal() and len(text) < 3 and 1 < int(text) <= _MOST_PORTS


def holds_flags(values: Iterable[Any], *, or_counts: bool = True) -> bool:
    """A column `optical` that does not is the user's own, from before that was a field."""
    return all(
        is_absent(v)
        or isinstance(v, Refusal)
        or as_flag(v) is not None
        or (or_counts and _is_port_count(v))
        for v in values
    )


def as_text(value: Any) -> str | None:
    """An id or a name. A number is the same id whether it was stored as 7, 7.0 or "7"."""
    if isinstance(value, str):
        return valid_text(value) or None
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise _wrong_type(value, "text")
    if isinstance(value, Integral):
        return str(plain(value))
    number = plain(float(value))
    if abs(number) >= 2**53:
        raise Refusal(f"the id {shown(number)} has lost its last digits; store it as text")
    return repr(number).removesuffix(".0")


def _wrong_type(value: object, wanted: str) -> Refusal:
    if isinstance(value, Refusal):
        return Refusal(str(value))
    if isinstance(value, _DATES):
        return Refusal(
            f"must be {wanted}, not the date or time {str(value).removesuffix(' 00:00:00')}; "
            f"format the cell as {wanted} and type it again"
        )
    return Refusal(f"must be {wanted}, not {shown(value)}")
