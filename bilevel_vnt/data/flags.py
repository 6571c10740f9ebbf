"""Truth values and attribute names, as people and spreadsheets write them."""

from collections.abc import Mapping
from typing import Any

_WORDS = dict.fromkeys(("true", "yes", "y", "1"), True)
_WORDS |= dict.fromkeys(("false", "no", "n", "0"), False)


def as_flag(value: Any) -> bool | None:
    """None for a value that is neither."""
    if isinstance(value, str):
        return _WORDS.get(value.strip().lower())
    return bool(value) if getattr(value, "ndim", 0) == 0 and value in (True, False) else None


def spellings(attributes: Mapping[str, Any], name: str) -> list[str]:
    """The keys that hold a value and are this name in some letter case, the exact one first."""
    wanted = name.casefold()
    keys = [
        key for key in attributes if key.casefold() == wanted and not is_absent(attributes[key])
    ]
    return sorted(keys, key=lambda key: key != name)


def is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, str | list | tuple) and not value)
