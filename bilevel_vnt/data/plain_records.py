"""The base classes of results. They hold Python's own values, whatever they are given."""

from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import force_setattr

from bilevel_vnt._runtime.files import FilePath, write_atomically

_SCALARS = {str, float, int, bool, type(None)}


def plain(value: Any) -> Any:
    """Return the value with Python's numbers, texts and lists in place of NumPy's, at any depth.

    A container that holds none is returned itself.
    """
    if isinstance(value, np.generic | np.ndarray):
        return plain(float(value) if isinstance(value, np.floating) else value.tolist())
    if type(value) not in (list, tuple, dict):
        return value
    given = [*value.items()] if type(value) is dict else value
    items = [item if type(item) in _SCALARS else plain(item) for item in given]
    is_same = all(new is old for new, old in zip(items, given, strict=True))
    return value if is_same else type(value)(items)


def to_json(content: Any) -> str:
    """Return the text of a file. What JSON has no form for, such as a path, becomes text."""
    encoded = msgspec.json.encode(
        content, enc_hook=lambda value: str(value) if plain(value) is value else plain(value)
    )
    return msgspec.json.format(encoded, indent=1).decode() + "\n"


class FrozenRecord(Struct, frozen=True):
    def __post_init__(self) -> None:
        _make_plain(self)


class Record(Struct):
    def __post_init__(self) -> None:
        _make_plain(self)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, plain(value))


class JsonFile(Record):
    """A result whose fields are the content of its file."""

    def to_dict(self) -> dict[str, Any]:
        """The content of the file, as `json.load` would give it."""
        return msgspec.json.decode(self.to_json())

    def to_json(self) -> str:
        return to_json(self)

    def save(self, path: FilePath) -> None:
        write_atomically(path, self.to_json())


def _make_plain(record: Struct) -> None:
    for name in record.__struct_fields__:
        if type(value := getattr(record, name)) not in _SCALARS:
            force_setattr(record, name, plain(value))
