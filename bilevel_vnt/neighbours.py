"""The modules that lie beside a user's file, imported into a package of that file's own.

On `sys.path`, two folders' `settings.py` would be one module, and a rule would be lost unseen.
"""

import builtins
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_PREFIX = "_bilevel_vnt_user_"
_NEVER_SHADOWED = {*sys.stdlib_module_names, __package__}


class Neighbourhood:
    """Its modules stay in `sys.modules`, where dataclasses look for them, as long as it lives."""

    def __init__(self, key: str, folder: str, own_name: str) -> None:
        spec = ModuleSpec(_PREFIX + key, None)
        spec.submodule_search_locations = [folder]
        sys.modules[spec.name] = package = module_from_spec(spec)
        importer = _Importer(spec.name, folder, own_name)
        vars(package)["__builtins__"] = vars(builtins) | {"__import__": importer}
        cloudpickle.register_pickle_by_value(package)  # no other process could import it
        weakref.finalize(self, _forget, package)
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)

        self.main = ModuleType(f"{spec.name}.{own_name.replace('.', '_')}")
        self.main.__package__ = spec.name
        sys.modules[self.main.__name__] = self.main
        _share_importer(self.main)


class _Importer:
    """`__import__` for the user's modules: as for a script, what lies beside it comes first."""

    def __init__(self, package: str, folder: str, own_name: str) -> None:
        self._package, self._folder, self._own_name = package, folder, own_name

    def __call__(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or not self._is_neighbour(top):
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self._package}.{top}"]

    def _is_neighbour(self, name: str) -> bool:
        if name in _NEVER_SHADOWED or (spec := PathFinder.find_spec(name, [self._folder])) is None:
            return False
        if spec.origin is None or name == self._own_name:  # a plain folder, or the file itself
            return name not in sys.modules and find_spec(name) is None
        # One that the calling program has imported too is shared with it.
        imported = getattr(sys.modules.get(name), "__file__", None)
        return imported is None or Path(imported).resolve() != Path(spec.origin).resolve()


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        _share_importer(module)
        # From the text: cached bytecode misses an edit made within the same second.
        exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(_PREFIX) else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _share_importer(module: ModuleType) -> None:
    package = sys.modules[module.__name__.partition(".")[0]]
    vars(module)["__builtins__"] = vars(package)["__builtins__"]


def _forget(package: ModuleType) -> None:
    if sys.modules.get(package.__name__) is not package:
        return
    with suppress(ValueError):
        cloudpickle.unregister_pickle_by_value(package)
    for name in list(sys.modules):
        if name.partition(".")[0] == package.__name__:
            del sys.modules[name]
