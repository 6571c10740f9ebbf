"""Digests of the user's code, so that a simulation does not resume after an edit."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import msgspec

from bilevel_vnt._runtime.import_isolation import is_library
from bilevel_vnt._runtime.user_code import SourceFile

_OUR_OWN = Path(__file__).parents[2]


def digest(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def code_digest(code: Any) -> str:
    """Of a file's text, or of a function by itself."""
    if isinstance(code, SourceFile):
        return digest(code.text.encode())
    # A function that can be imported is pickled by name alone.
    return digest(_source(code).encode() + cloudpickle.dumps(code))


def inputs_digest(code: Any) -> str:
    """Of the constants, helper functions and modules of the user's that the code refers to."""
    roots = vars(code.module()) if isinstance(code, SourceFile) else {"": code}
    seen: set[int] = set()
    parts = [p for name in sorted(roots) if name[:2] != "__" for p in _inputs(roots[name], seen)]
    return digest("\0".join(parts).encode(errors="backslashreplace"))


def _inputs(value: Any, seen: set[int]) -> Iterator[str]:
    if not (callable(value) or isinstance(value, ModuleType)):
        with suppress(TypeError, ValueError, NotImplementedError, RecursionError):
            plain = msgspec.json.encode(value, order="sorted", enc_hook=_plain)
            yield plain.decode()
    elif id(value) not in seen:
        seen.add(id(value))
        for part in _parts_of(value):
            yield from _inputs(part, seen)


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        own = {k: v for k, v in vars(value).items() if k[:2] != "__"} if _is_the_users(file) else {}
        return [own[name] for name in sorted(own)]
    if isinstance(value, FunctionType) and _is_the_users(value.__code__.co_filename):
        named = [value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__]
        return [_source(value), value.__defaults__, value.__kwdefaults__, *named]
    return []


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise NotImplementedError
    return value.tolist()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _names(inner)


def _is_the_users(file: str | None) -> bool:
    return file is not None and not (
        is_library(str(Path(file).parent)) or Path(file).is_relative_to(_OUR_OWN)
    )


def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        return inspect.getsource(code)
    return ""
