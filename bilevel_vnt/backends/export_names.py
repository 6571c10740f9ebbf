"""Names for exported columns and rows: readable, distinct, and legal in both MPS and LP."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from bilevel_vnt.matrix.bilevel_form import ADDED, BilevelForm

_LONGEST = 88  # with a suffix, within the 100 characters that COIN-OR's LP reader takes
_PUNCTUATION = str.maketrans("[]", "()", "'\"")


def column_names(problem: BilevelForm) -> list[str]:
    """A column that is not in the user's units says so."""
    variables = problem.compiled.variables
    return _distinct(
        "leader.constant"
        if column == ADDED
        else _legal(variables[column].name) + ("" if unit == 1 else _unit(unit))
        for column, unit in zip(problem.columns.tolist(), problem.column_units, strict=True)
    )


def row_names(problem: BilevelForm) -> list[str]:
    constraints = problem.compiled.constraints
    return _distinct(
        "leader.contradictory_bounds" if row == ADDED else _legal(constraints[row].name)
        for row in problem.rows.tolist()
    )


def _unit(unit: float) -> str:
    return f".divided_by_{unit:.0f}" if unit > 1 else f".times_{1 / unit:.0f}"


def _legal(name: str) -> str:
    """Starting with the level also keeps a name from reading as a number or a keyword."""
    name = name if name.startswith("follower.") else f"leader.{name}"
    letters = unicodedata.normalize("NFKD", name.translate(_PUNCTUATION))
    name = "".join(
        letter if letter.isascii() else f"u{ord(letter):04x}"
        for letter in letters
        if not unicodedata.combining(letter)
    )
    name = re.sub(r"[^\w.,()]", "_", name)
    half = _LONGEST // 2 - 1
    return name if len(name) <= _LONGEST else f"{name[:half]}..{name[-half:]}"


def _distinct(names: Iterable[str]) -> list[str]:
    """No legal name holds a tilde, so `name~2` is free."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return distinct
