"""Small pieces of wording that every kind of report shares."""

import re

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


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
