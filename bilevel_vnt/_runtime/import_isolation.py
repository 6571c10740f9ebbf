"""The import path, modules and working folder of one user's file, in place only while it runs.

Left in place, two folders' `settings.py` would be one module, and a rule would be lost unseen.
"""

import importlib
import os
import pkgutil
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

MAIN = "_bilevel_vnt_user_file"  # the same in every process, as caches on disk record it
_STANDARD = ("stdlib", "platstdlib")
lock = threading.RLock()  # a Dask worker may run users' code in several threads
_entered: list["ImportIsolation"] = []  # the last is in place


class ImportIsolation:
    def __init__(self, folder: str) -> None:
        importlib.invalidate_caches()
        self.main = ModuleType(MAIN)
        self._folder = Path(folder)
        self._beside = {module.name for module in pkgutil.iter_modules([folder])} - {__package__}
        self._modules = {MAIN: self.main}
        self._path = [*filter(is_library, sys.path), folder]
        self._path += [entry for entry in sys.path if entry not in self._path]
        self._cwd: Path | None = None

    @contextmanager
    def entered(self) -> Iterator[None]:
        _switch(self, entering=True)
        try:
            yield
        finally:
            _switch(self, entering=False)

    def put_in_place(self) -> None:
        self._outer = sys.path[:], Path.cwd(), sys.dont_write_bytecode
        self._hidden = _take_modules({name for name in self._beside if self._is_namesake(name)})
        self._known = set(sys.modules)
        sys.modules.update({n: m for n, m in self._modules.items() if n not in self._known})
        sys.path[:] = self._path
        sys.dont_write_bytecode = True  # bytecode misses an edit made within the same second
        if self._cwd is not None:
            os.chdir(self._cwd)

    def withdraw(self) -> None:
        path, cwd, sys.dont_write_bytecode = self._outer
        added = [entry for entry in sys.path if entry not in path]
        homes = {Path(e).resolve() for e in (str(self._folder), *added) if not is_library(e)}
        new = {name for name in set(sys.modules) - self._known if "." not in name}
        self._modules = _take_modules({MAIN, *(name for name in new if _homes(name) & homes)})
        sys.modules.update(self._hidden)
        self._path, sys.path[:] = sys.path[:], [*path, *filter(is_library, added)]
        if Path.cwd() != cwd:
            self._cwd = Path.cwd()
            os.chdir(cwd)

    def _is_namesake(self, name: str) -> bool:
        """A module of the calling program's that is not the one beside the file."""
        homes = _homes(name)
        return name != "__main__" and any(
            home != self._folder and not is_library(str(home)) for home in homes
        )


@cache
def is_library(folder: str) -> bool:
    """Whether a folder belongs to Python or holds installed packages."""
    path = Path(folder).resolve()
    return (
        any(path.is_relative_to(Path(sysconfig.get_path(p)).resolve()) for p in _STANDARD)
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or any(path.glob("*.dist-info"))
    )


def _switch(isolation: ImportIsolation, *, entering: bool) -> None:
    with lock:
        before = _entered[-1] if _entered else None
        if entering:
            _entered.append(isolation)
        else:
            del _entered[-1 - _entered[::-1].index(isolation)]
        after = _entered[-1] if _entered else None
        if before is not None and before is not after:
            before.withdraw()
        if after is not None and after is not before:
            after.put_in_place()


def _homes(name: str) -> set[Path]:
    """The entries of the import path from which a top-level module came."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None:
        return set()
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
    return {Path(place).parent.resolve() for place in places}


def _take_modules(packages: set[str]) -> dict[str, ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}
