"""Users' Python files: read once, run where they are needed, and blamed by line when they fail."""

import linecache
import sys
import tokenize
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from bilevel_vnt.errors import BilevelError, InputError, ModelError
from bilevel_vnt.files import FilePath


@dataclass(frozen=True)
class SourceFile:
    """A file with its text, so that a worker on another machine needs no copy of it."""

    path: str
    text: str

    @classmethod
    def read(cls, path: FilePath) -> "SourceFile":
        try:
            with tokenize.open(path) as file:
                return cls(str(path), file.read())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (SyntaxError, UnicodeError) as error:
            raise InputError(f"{path} is not a Python file in UTF-8: {error}") from error

    def module(self) -> ModuleType:
        return _run(self)

    def function(self, name: str, parameter: str) -> Callable[..., Any]:
        function = getattr(self.module(), name, None)
        if not callable(function):
            raise ModelError(f"{self.path} must define a function {name}({parameter})")
        return function


@lru_cache(maxsize=64)
def _run(file: SourceFile) -> ModuleType:
    module = ModuleType(f"_bilevel_vnt_user_{abs(hash(file))}")
    module.__file__ = file.path
    if (folder := str(Path(file.path).resolve().parent)) not in sys.path:
        sys.path.append(folder)  # it may import its neighbours; last, so that they shadow nothing
    sys.modules[module.__name__] = module  # dataclasses look their module up
    linecache.cache[file.path] = (len(file.text), None, file.text.splitlines(True), file.path)
    try:
        exec(compile(file.text, file.path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(blame(error, file.path)) from error
    return module


def blame(error: BaseException, file: str, explanation: str | None = None) -> str:
    """A message with the innermost line of `file` that led to the error."""
    if isinstance(error, SyntaxError) and error.filename == file:
        line, code, problem = error.lineno, (error.text or "").strip(), f"SyntaxError: {error.msg}"
    else:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line, code = (frames[-1].lineno, frames[-1].line or "") if frames else (None, "")
        kind = "" if isinstance(error, BilevelError) else f"{type(error).__name__}: "
        problem = explanation or kind + str(error).strip().split("\n\n")[0]
    where = file if line is None else f"{file}, line {line}"
    return f"{where}: {problem}" + (f"\n    {code}" if code else "")
