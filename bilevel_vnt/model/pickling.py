"""Pickling a model whose components were made by lambdas, which cannot be pickled.

A rule has nearly always done its work once its component is built, so the copy goes without.
"""

import pickle
from collections.abc import Callable, Iterable
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

from pyomo.core.base.block import Block
from pyomo.core.base.initializer import InitializerBase

from bilevel_vnt._runtime.import_isolation import MAIN
from bilevel_vnt.errors import ModelError


def leave_out_local_rules(components: Iterable[Any]) -> None:
    """Keep the rules of these components, and of all within them, out of their pickles."""
    for component in components:
        _wrap_rules_in(component)
        leave_out_local_rules(getattr(component, "_anonymous_sets", None) or ())
        for block in component.values() if isinstance(component, Block) else ():
            leave_out_local_rules(block.component_map().values())


class _LocalRule:
    """A rule that works as before, in a clone too, and is missing from a pickle."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __deepcopy__(self, memo: object) -> "_LocalRule":
        return self

    def __reduce__(self) -> Any:
        return partial, (_missing_rule,)


def _missing_rule(*_: Any, **__: Any) -> NoReturn:
    raise ModelError(
        "this entry needs a rule that was lost when the model was pickled; "
        "define that rule at the top level of a module"
    )


def _wrap_rules_in(holder: Any) -> None:
    slots = holder.__auto_slots__.slots if isinstance(holder, InitializerBase) else ()
    for name in (*slots, *getattr(holder, "__dict__", ())):
        value: Any = getattr(holder, name, None)
        if isinstance(value, InitializerBase):
            _wrap_rules_in(value)
        elif name.startswith("_") and _is_local(value):
            object.__setattr__(holder, name, _LocalRule(value))


def _is_local(function: Any) -> bool:
    if isinstance(function, partial):
        return _is_local(function.func)
    if not isinstance(function, FunctionType):
        return False
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError):
        return True
    return function.__module__ == MAIN
