"""Containers and records that refuse an edit, and say how to make it."""

from dataclasses import FrozenInstanceError
from typing import Any, NoReturn, TypeVar

from bilevel_vnt.errors import InputError

Class = TypeVar("Class", bound=type)


class ReadOnlyError(InputError, FrozenInstanceError, TypeError):
    """It is also each error that Python itself raises for such an edit."""


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise ReadOnlyError(
        "only the attributes of an instance can be edited in place; for anything else, make a "
        'copy with replace, as in instance.replace(racks={"r1": {"cpu": 120}}, vms={"old": None})'
    )


def read_only(cls: Class) -> Class:
    """Make a frozen dataclass name `replace` when one of its fields is set."""
    for method in ("__setattr__", "__delattr__"):
        setattr(cls, method, _refuse)
    return cls


class ReadOnlyDict(dict[str, Any]):
    """Its copies are plain dicts."""

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class ReadOnlyTuple(tuple[Any, ...]):
    __slots__ = ()
    __setitem__ = __delitem__ = append = clear = extend = insert = pop = remove = _refuse
