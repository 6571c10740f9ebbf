"""The errors that a user can cause and mend. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

_EXTRAS = {
    "dask": '"dask[distributed]"',
    "pandas": "pandas",
    "plot": "matplotlib",
    "scip": "pyscipopt",
    "xlsx": "openpyxl defusedxml",
}


class BilevelError(Exception):
    """The base of every error that this package raises on purpose.

    Examples:
        >>> try:
        ...     bv.load("missing.json")
        ... except bv.BilevelError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(BilevelError, ValueError):
    """An instance, a plan or an option is not valid.

    Examples:
        >>> try:
        ...     bv.generate(3)
        ... except bv.InputError as error:
        ...     print(error)
        a fat-tree has an even k, not 3
    """


class ModelError(BilevelError):
    """A change to the model cannot be understood.

    Examples:
        >>> model = bv.build_model(bv.load("instances/shop.json"))
        >>> model.objective.deactivate()
        >>> try:
        ...     bv.solve(model)
        ... except bv.ModelError as error:
        ...     print(str(error)[:40])
        model needs exactly one active objective
    """


class UnboundedError(ModelError):
    """An objective can fall without end."""

    def __init__(self, *_: object) -> None:
        super().__init__("an objective of the model is unbounded; give your variables bounds")


class UnsupportedError(BilevelError):
    """A strategy or back end cannot do what was asked, or is not installed.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> try:
        ...     bv.solve(shop, "approx", ties="pessimistic")
        ... except bv.UnsupportedError as error:
        ...     print(str(error).partition(";")[0])
        strategy approx cannot break ties pessimistically
    """


class SolverError(BilevelError):
    """A solver or strategy failed, or gave an answer that did not pass the check."""


class BrokenRuleError(SolverError):
    """A remapping breaks the rules that the text names."""


def near_miss(word: object, known: Iterable[str], *, cutoff: float = 0.6) -> str:
    """A hint to append to a message about an unknown name, or nothing."""
    matches = get_close_matches(str(word), list(known), n=1, cutoff=cutoff)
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
