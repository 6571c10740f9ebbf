"""The errors that a user can cause and mend. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

_EXTRAS = {
    "dask": '"dask[distributed]"',
    "plot": "matplotlib",
    "scip": "pyscipopt",
    "xlsx": "openpyxl defusedxml",
}


class BilevelError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(BilevelError, ValueError):
    """An instance, a plan or an option is not valid."""


class ModelError(BilevelError):
    """A change to the model cannot be understood."""


class UnsupportedError(BilevelError):
    """A strategy or back end cannot do what was asked, or is not installed."""


class SolverError(BilevelError):
    """A solver or strategy failed, or gave an answer that did not pass the check."""


class BrokenRuleError(SolverError):
    """A remapping breaks the rules that the text names."""


def near_miss(word: object, known: Iterable[str]) -> str:
    """A hint to append to a message about an unknown name, or nothing."""
    matches = get_close_matches(str(word), list(known), n=1)
    return f" (did you mean {matches[0]!r}?)" if matches else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UnsupportedError(
            f"{module} is not installed; it comes with the extra {extra}, "
            f"or run: pip install {_EXTRAS[extra]}"
        ) from error
