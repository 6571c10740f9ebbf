"""The three formats of traffic. Each is lines of numbers."""

import io
import math
import re
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import as_utf8, occurrences, read_bytes
from bilevel_vnt.io.faults import Faults, note, shown
from bilevel_vnt.io.json_values import Refusal

MOST_ENDPOINTS = 100_000
_BLANKS_ONLY = re.compile(r"[^\s,]\s+[^\s,]")


class Traffic:
    """Amounts from a source to a target at some time. A matrix's time is its number."""

    def __init__(self, path: Path, format_name: str) -> None:
        self.path, self.endpoints, self.lines = path, 0, 0
        self._values, self._coflows = array("d"), 0
        faults, read = Faults(path), FORMATS[format_name]
        for number, words in _lines(path):
            try:
                read(self, words)
            except Refusal as refusal:
                faults.add_one_of("", f"{path}, line {number}: {refusal}".__str__)
            self.lines += 1
            limits.require_within(len(self._values) // 4, limits.TRACE_ROWS, "amounts", path)
        if format_name == "coflows" and self.endpoints and self._coflows != self.lines - 1:
            faults.add(
                str(path),
                f"its first line announces {self._coflows:,} coflows, not {self.lines - 1:,}",
            )
        faults.raise_if_any()

    @property
    def columns(self) -> Floats:
        """Four rows: time, source, target and amount."""
        return np.frombuffer(self._values).reshape(-1, 4).T

    def _matrix(self, words: list[str]) -> None:
        size = self.endpoints or math.isqrt(len(words))
        if len(words) != size**2:
            wanted = f"{size} × {size} as before" if self.endpoints else "a square number"
            raise Refusal(f"a matrix has {len(words):,} entries here, which is not {wanted}")
        self.endpoints, amounts = size, np.array([_number(word) for word in words])
        (used,) = amounts.nonzero()
        rows = np.full(len(used), self.lines + 1), *np.divmod(used, size), amounts[used]
        self._values.frombytes(np.column_stack(rows).tobytes())

    def _flow(self, words: list[str]) -> None:
        if len(words) != 4:
            raise Refusal(
                f"a flow has source, target, bytes and start time, not {len(words)} values"
            )
        source, target = (_endpoint(word, MOST_ENDPOINTS) for word in words[:2])
        self._values.extend((_number(words[3]), source, target, _number(words[2])))
        self.endpoints = max(self.endpoints, source + 1, target + 1)

    def _coflow(self, words: list[str]) -> None:
        """Read a coflow, or the first line. Each mapper sends an equal part to each reducer."""
        if self.lines == 0:
            if len(words) != 2:
                raise Refusal("the first line must have the number of racks and that of coflows")
            self.endpoints, self._coflows = (
                _endpoint(words[0], MOST_ENDPOINTS + 1),
                int(_number(words[1])),
            )
            return
        count = int(_number(words[2])) if len(words) > 2 else 0
        mappers, reducers = (
            words[3 : 3 + count],
            [word.partition(":") for word in words[4 + count :]],
        )
        if not (count and reducers and _number(words[3 + count]) == len(reducers)):
            raise Refusal(
                "a coflow has an id, a time, and its mappers and reducers, each after their number"
            )
        time, most = _number(words[1]), self.endpoints or MOST_ENDPOINTS
        limits.require_within(count * len(reducers), limits.TRACE_ROWS, "amounts", self.path)
        sources = [_endpoint(word, most) for word in mappers]
        for rack, _, megabytes in reducers:
            target, part = _endpoint(rack, most), _number(megabytes) / count
            self._values.extend(
                value for source in sources for value in (time, source, target, part)
            )


FORMATS: dict[str, Callable[[Traffic, list[str]], None]] = {
    "matrices": Traffic._matrix,
    "flows": Traffic._flow,
    "coflows": Traffic._coflow,
}


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and its values, without comments and without a header."""
    data, is_first = as_utf8(read_bytes(path), path), True
    limits.require_within(occurrences(data, b"\n"), limits.TRACE_ROWS, "lines", path)
    if b"\0" in data:
        raise InputError(f"{path}: this is not a text file")
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8"), 1):
        line = line.partition("#")[0].strip(" \t\n\x1a,;")
        mark = (
            ";" if ";" in line else "," if "," in line and not _BLANKS_ONLY.search(line) else None
        )
        words = [word.strip(' \t"') for word in line.split(mark)] if line else []
        if is_first and words and not any(map(str.isdigit, line)):
            note(f"{path}, line {number}", "a header is passed over; the format sets the order")
        elif words:
            is_first = False
            yield number, words


def _number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not 0 <= value <= limits.LARGEST:
        raise Refusal(f"{shown(word)} is not a number from 0, written with a decimal point")
    return value


def _endpoint(word: str, count: int) -> int:
    if (value := _number(word)) % 1 or value >= count:
        raise Refusal(f"{shown(word)} is not a whole number from 0 to {count - 1:,}")
    return int(value)
