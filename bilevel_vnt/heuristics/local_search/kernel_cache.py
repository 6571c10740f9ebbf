"""Numba's cache on disk, made to cost at most a compilation, whatever state it is in.

Numba's own fails on a damaged file or a full disk, and reads no folder that it cannot write.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


class KernelCache(caching.NullCache):
    """A `lean` one loads without first importing all that Numba needs only to compile."""

    def __init__(self, function: Callable[..., Any], *, lean: bool) -> None:
        self._caches, self._lean = [], lean
        for kind in (_Writable, _Chosen, _BesideTheSource):
            with suppress(RuntimeError):  # there is no such folder
                self._caches.append(kind(function))

    @property
    def cache_path(self) -> str | None:
        return next((each.cache_path for each in self._caches if type(each) is _Writable), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches:
            with suppress(Exception):
                rtsys.initialize(context)
                load = cache._load_overload if self._lean else cache.load_overload
                if (compiled := load(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in (cache for cache in self._caches if type(cache) is _Writable):
            with suppress(Exception):
                cache.flush()  # a kernel has one signature, and the old index may be damaged
                cache.save_overload(signature, compiled)


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code would unpickle, and then crash the process."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = caching.dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, content = stored
        if zlib.crc32(content) != checksum:
            raise ValueError("the cached kernel is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Writable(caching.FunctionCache):
    _impl_class = _Checksummed


def _read_only(locator: type) -> Any:
    unchecked = type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})
    reader = type("_Reader", (_Checksummed,), {"_locator_classes": [unchecked]})
    return type("_ReadOnly", (caching.FunctionCache,), {"_impl_class": reader})


_Chosen = _read_only(caching.UserProvidedCacheLocator)  # by NUMBA_CACHE_DIR
_BesideTheSource = _read_only(caching.InTreeCacheLocator)
