"""How the hot loops are compiled. They allocate nothing, so reference counting is off."""

import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, **_OPTIONS}
_KERNEL: dict[str, Any] = {"nogil": True, **_OPTIONS}
_INTERNALS_TESTED = numba.version_info.short <= (0, 68)

if _INTERNALS_TESTED:
    from bilevel_vnt.heuristics.local_search.linking import InnerCompiler, KernelCompiler

    _INNER["pipeline_class"], _KERNEL["pipeline_class"] = InnerCompiler, KernelCompiler

_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_COMPILED = re.compile(rb"^(@inner|@kernel|@by_reference|import numba|from numba)", re.MULTILINE)

# Numba's cache overlooks a change in a callee's file. As part of a type, this digest reaches it.
SOURCE_DIGEST = hashlib.sha256(b"".join(filter(_COMPILED.search, _SOURCES))).hexdigest()[:12]

# Around a constant argument: Numba would compile the callee again for each literal value.
as_int64: Any = np.int64


def inner(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_INNER)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where there is room."""
    dispatcher = numba.njit(**_KERNEL)(function)
    with suppress(ImportError, AttributeError):  # a later Numba may have moved what it builds on
        from bilevel_vnt.heuristics.local_search.kernel_cache import KernelCache

        dispatcher._cache = KernelCache(function, lean=_INTERNALS_TESTED)
    return dispatcher


def compile_for(function: Any, *arguments: object) -> None:
    """Compile a kernel for arguments like these, or load it from disk."""
    function.compile(tuple(map(numba.typeof, arguments)))


@contextmanager
def compiling_until(is_over: Callable[[], bool]) -> Iterator[None]:
    """Leave the block at the compiler's next pass once `is_over()`. Loading takes no pass."""
    thread = threading.get_ident()

    class Stop(BaseException):  # Numba would take an Exception for a fault in the code
        pass

    class Watch(event.Listener):
        def on_start(self, _: object) -> None:
            if threading.get_ident() == thread and is_over():
                raise Stop

        def on_end(self, _: object) -> None:
            pass

    with suppress(Stop), event.install_listener("numba:run_pass", Watch()):
        yield
