"""Collecting what is wrong with an input, so that one run reports all of it."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from itertools import islice

from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.io.fields import folded

_SHOWN_OF_A_SORT = 20
_SHOWN = 100
_LONGEST_SHOWN = 60
_MOST_COMPARED = 2_000

_log = logging.getLogger("bilevel_vnt")


class Faults:
    """Only the first few of each sort are worded, so that one bad column cannot hide the rest."""

    def __init__(self, source: object) -> None:
        self.source = source
        self._lines: list[str] = []
        self._counts: Counter[Hashable] = Counter()

    def add(self, place: str, problem: str) -> None:
        self.add_one_of(place, lambda: f"{place}: {problem}")

    def add_one_of(self, sort: Hashable, line: Callable[[], str]) -> None:
        """`line` is called at once, if at all."""
        self._counts[sort] += 1
        if self._counts[sort] <= _SHOWN_OF_A_SORT and len(self._lines) < _SHOWN:
            self._lines.append(line())

    def raise_if_any(self) -> None:
        total = self._counts.total()
        if total == 1:
            raise InputError(_encodable(self._lines[0]))
        if total:
            more = total - len(self._lines)
            lines = [*self._lines, f"and {more:,} more"] if more else self._lines
            heading = f"{self.source} has {total:,} errors:"
            raise InputError(_encodable("\n  ".join([heading, *lines])))


def note(place: str, remark: str) -> None:
    """Tell the user about something that is read, but perhaps not as they meant."""
    _log.warning("note: %s: %s", place if place.isprintable() else repr(place), remark)


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, list | tuple):
        return f"a list of {len(value):,}"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    text = repr(float(value)).removesuffix(".0") if isinstance(value, float) else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}..."


def suggestion(word: str, known: Collection[str]) -> str:
    """`near_miss`, blind to case and spacing, and quick among half a million ids."""
    if len(word) > 4 * _LONGEST_SHOWN:
        return ""
    if len(known) > _MOST_COMPARED:
        # One slip leaves the start or the end of a word as it was.
        start, end = word[: len(word) // 2 + 1], word[len(word) // 2 + 1 :] or word
        whole = [w for w in (word.strip(), word.lower(), word.upper(), word[:-1]) if w in known]
        halves = (w for w in known if w.startswith(start) or w.endswith(end))
        known = whole or list(islice(halves, _MOST_COMPARED))
    by_fold = {_gist(name): name for name in known}
    for spelling in (word, word.removesuffix(".0"), word.partition("(")[0]):
        if _gist(spelling) in by_fold:
            return f" (did you mean {by_fold[_gist(spelling)]!r}?)"
    return near_miss(word, known) or near_miss(word.lower(), known)


def _gist(name: str) -> str:
    return folded(name).lstrip("0")  # a spreadsheet turns 007 into 7


def meant_to_be(wanted: str, given: Iterable[str]) -> str:
    """A hint for a name that is absent: which of the others is probably it, misspelt."""
    near = (name for name in sorted(given) if wanted in folded(name) or suggestion(name, [wanted]))
    meant = next(near, None)
    return f" (did you mean {shown(meant)}? then rename it)" if meant else ""


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
