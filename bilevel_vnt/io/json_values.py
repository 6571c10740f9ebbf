"""Parsing JSON so that nothing is lost unnoticed, and keeping Python values to what JSON holds."""

import datetime
import json
import math
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import occurrences
from bilevel_vnt.io.faults import shown

_SLIPS = {"/": "JSON has no comments", "#": "JSON has no comments", "'": 'JSON quotes with "'}
TOO_DEEP = f"nested deeper than the limit of {limits.NESTING} levels"


class Refusal(Exception):
    """Why a value cannot be taken. `path` leads from the value to the part at fault."""

    path = ""


class WithRepeats(dict[str, Any]):
    """A JSON object that gave some keys more than once."""

    repeated: list[str]


def require_modest(data: bytes, path: Path) -> None:
    """Refuse by its punctuation alone what would fill the memory when parsed."""
    if len(data) > 2 * limits.CONTAINERS:
        containers = occurrences(data, b"{[")
        limits.require_within(containers, limits.CONTAINERS, "objects and lists", path)
    if len(data) > 2 * limits.VALUES:
        limits.require_within(occurrences(data, b","), limits.VALUES, "values", path)


def parse(text: str) -> Any:
    """`json.loads`, but an object with a repeated key says so."""
    return json.loads(text, object_pairs_hook=_object)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        content = WithRepeats(content)
        content.repeated = [key for key, n in Counter(key for key, _ in pairs).items() if n > 1]
    return content


def parse_file(data: bytes, path: Path) -> Any:
    try:
        return parse(data.decode())
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError(f"{path}: the file is empty") from error
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: {_syntax_fault(error)}") from error
    except RecursionError as error:
        raise InputError(f"{path}: {TOO_DEEP}") from error
    except ValueError as error:
        raise InputError(f"{path}: a number has thousands of digits") from error


def _syntax_fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip("\0 \t\r\n")
    if error.msg == "Extra data":
        return "not valid JSON: there is more after the end of the document"
    if before and (error.msg.startswith("Unterminated") or not any(c in rest for c in ",]}")):
        return "the file is cut off: the JSON ends before it is complete"
    if (before.endswith(",") and rest.startswith(("]", "}"))) or "trailing comma" in error.msg:
        return "not valid JSON: a comma before a closing bracket"
    return f"not valid JSON: {_SLIPS.get(rest[:1]) or error.msg.removesuffix(' at')}"


def valid_text(text: str) -> str:
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise Refusal(f"{shown(text)} holds half a character (a lone surrogate)") from None
    return str.__str__(text)  # a subclass, such as NumPy's or an enum, becomes plain


def plain(value: Any, levels: int = limits.NESTING) -> Any:
    """A copy made of JSON's types alone, which every form can store and give back."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str):
        return valid_text(value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int):
        if value.bit_length() > 1024:
            raise Refusal("the number is too large")
        return int(value)
    if isinstance(value, float | Decimal):
        if not math.isfinite(value):
            raise Refusal(f"must be a finite number, not {value}")
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, Mapping | list | tuple):
        return _plain_container(value, levels)
    if isinstance(value, Refusal):
        raise Refusal(str(value))
    raise Refusal(f"JSON cannot hold a value of type {type(value).__name__}")


def _plain_container(value: Any, levels: int) -> Any:
    if levels == 0:
        raise Refusal(TOO_DEEP)
    if isinstance(value, WithRepeats):
        raise Refusal(f"the key {shown(value.repeated[0])} is given twice")
    keyed = isinstance(value, Mapping)
    if keyed and not all(isinstance(key, str) for key in value):
        raise Refusal("every key must be text")
    copy = {}
    for key, item in value.items() if keyed else enumerate(value):
        try:
            copy[valid_text(key) if isinstance(key, str) else key] = plain(item, levels - 1)
        except Refusal as refusal:
            if str(refusal) != TOO_DEEP:
                refusal.path = (f".{key}" if keyed else f"[{key}]") + refusal.path
            raise
    return copy if keyed else list(copy.values())
