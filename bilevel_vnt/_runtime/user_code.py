"""Users' Python files: read once, run where they are needed, and blamed by line when they fail."""

import linecache
import tokenize
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.garbage import flush_files_at_exit
from bilevel_vnt._runtime.import_isolation import ImportIsolation, is_library, lock
from bilevel_vnt.errors import BilevelError, InputError, ModelError


@dataclass(frozen=True)
class SourceFile:
    """A file with its text, so that a worker on another machine needs no copy of it."""

    path: str
    text: str
    location: str  # absolute, unlike the path as it was typed
    reading: str  # each runs afresh, since what the file imports or opens may have changed

    @classmethod
    def read(cls, path: FilePath) -> "SourceFile":
        try:
            with tokenize.open(path) as file:
                return cls(str(path), file.read(), str(Path(path).resolve()), uuid.uuid4().hex)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (SyntaxError, UnicodeError) as error:
            raise InputError(f"{path} is not a Python file in UTF-8: {error}") from error

    def module(self) -> ModuleType:
        with lock:
            return _run(self).main

    @contextmanager
    def running(self, *, alone: bool = True) -> Iterator[None]:
        """For a call of its functions. Other threads' user code waits, unless it is not `alone`."""
        with lock:
            isolation = _run(self)
        with lock if alone else nullcontext(), isolation.entered():
            yield

    def function(self, name: str, parameter: str) -> Callable[..., Any]:
        function = getattr(self.module(), name, None)
        if not callable(function):
            raise ModelError(f"{self.path} must define a function {name}({parameter})")
        return function


@lru_cache(maxsize=64)
def _run(file: SourceFile) -> ImportIsolation:
    flush_files_at_exit()
    isolation = ImportIsolation(str(Path(file.location).parent))
    isolation.main.__file__ = file.location
    linecache.cache[file.path] = (len(file.text), None, file.text.splitlines(True), file.path)
    try:
        with isolation.entered():
            exec(compile(file.text, file.path, "exec"), vars(isolation.main))
    except (Exception, SystemExit) as error:
        raise ModelError(blame(error, file.path)) from error
    return isolation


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
    return f"{where}: {problem}" + (f"\n    {code}" if code else "") + _in_a_helper(error, file)


def _in_a_helper(error: BaseException, file: str) -> str:
    """The line of another of the user's modules, if that is where it went wrong."""
    ours = Path(__file__).parent
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if frame.filename == file:
            break
        if frame.line and not (path.is_relative_to(ours) or is_library(str(path.parent))):
            return f"\n  in {path}, line {frame.lineno}\n    {frame.line}"
    return ""
