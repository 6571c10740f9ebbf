"""Numbers, counts and users' text, as every message shows them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str, *, multiline: bool = False) -> str:
    """Users' text with its control characters spelt out, so that it cannot steer a terminal."""

    def spelt(match: re.Match[str]) -> str:
        return "\n" if multiline and match[0] == "\n" else repr(match[0])[1:-1]

    return _CONTROL.sub(spelt, text)


def figure(value: float | None) -> str:
    """Six significant digits, and no exponent on a large number."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def notes_by_pod(notes: Mapping[str, Iterable[str]], *, commonest_first: bool = False) -> list[str]:
    """Each note once. Of several pods, it says which one or how many it is about."""
    pods_by_note = defaultdict(list)
    for pod, own in notes.items():
        for note in dict.fromkeys(own):
            pods_by_note[note].append(pod)
    if len(notes) == 1:
        return list(pods_by_note)
    items = sorted(pods_by_note.items(), key=lambda item: -len(item[1]) * commonest_first)
    return [
        f"Pod {pods[0]}: {note}" if len(pods) == 1 else f"{count(len(pods), 'pod')}: {note}"
        for note, pods in items
    ]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + more
