"""Constraint families that are built only when somebody looks at them, or a MILP needs them.

The whole model of a large pod would not fit the memory. Its variables and objectives are there from
the start, and each family appears when it is named, or when Pyomo is asked for all components.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.model.pod_data import PodData

Step = Any  # a function of a block and the PodData, with the `names` that it defines
SECONDS_PER_ROW = 2e-5  # a low estimate, to give up early on a model that cannot be ready in time
_DEFERRED_KINDS = (pyo.Constraint, pyo.Var, pyo.Expression, pyo.Param)
_as_it_stands: ContextVar[bool] = ContextVar("as_it_stands", default=False)


def defines(*names: str) -> Callable[[Callable[[Any, PodData], None]], Step]:
    """Mark a function as the step that adds these components to its block."""

    def mark(function: Any) -> Step:
        function.names = names
        return function

    return mark


@contextmanager
def as_it_stands() -> Iterator[None]:
    """Within the block, a list of a model's components leaves out the deferred ones."""
    token = _as_it_stands.set(True)
    try:
        yield
    finally:
        _as_it_stands.reset(token)


class AsBuilt:
    """The built-in part of one model: what is still deferred, and what was built, as it was."""

    def __init__(self, data: PodData) -> None:
        self.data = data
        self.steps: list[tuple[Any, Step]] = []  # each with its block, in the model's order
        self.deferred: dict[str, tuple[Any, Step]] = {}  # by the name of each component
        self.components: dict[str, Any] = {}
        self.rows: dict[str, dict[Any, Any]] = {}  # by family and index: the expression
        self.expressions: list[tuple[Any, Any]] = []  # of `remaining_load`, with their content
        self.models: list[str] = []  # the names of the files and functions that have changed it
        self.attributes: dict[str, Any] = {}  # by name: the values that its rules were made from
        self.on_building: Callable[[Any], None] | None = None  # it gets the model

    def defer(self, block: pyo.Block, *steps: Step) -> None:
        self.steps += [(block, step) for step in steps]
        self.deferred |= {name: (block, step) for step in steps for name in step.names}

    def build(self, name: str) -> None:
        """Run the step that defines this component."""
        block, step = self.deferred[name]
        for own in step.names:
            del self.deferred[own]
        try:
            with as_it_stands():
                step(block, self.data)
        except BaseException:  # half a family must not pass for the whole
            for own in step.names:
                block.del_component(own)
            self.deferred |= dict.fromkeys(step.names, (block, step))
            raise
        self.remember(block, step.names)
        if self.on_building is not None:
            self.on_building(block.model())

    def build_all(self, clock: Clock) -> None:
        if self.deferred:
            self.data.require_buildable(rows := self.data.estimated_rows())
            clock.require(rows * SECONDS_PER_ROW)
        for _, step in self.steps:
            if step.names[0] in self.deferred:
                clock.require()
                self.build(step.names[0])

    def remember(self, block: pyo.Block, names: Any) -> None:
        for name in names:
            if (component := vars(block).get(name)) is not None:
                self.components[name] = component
                if component.ctype is pyo.Constraint:
                    self.rows[name] = {index: row.expr for index, row in component.items()}
                elif name == "remaining_load":
                    self.expressions = [(entry, entry.arg(0)) for entry in component.values()]


class Deferring:
    """What makes a block build a deferred family. Pyomo has no hook for that."""

    def _build(self, name: Any) -> bool:
        """Build this block's component of that name. False if it is not deferred."""
        if not isinstance(name, str) or name.startswith("_"):
            return False
        built = self._built_in()
        if built is None or built.deferred.get(name, (None,))[0] is not self:
            return False
        built.build(name)
        return True

    def _build_for_listing(self, kinds: Any) -> None:
        wanted = kinds if isinstance(kinds, list | tuple | set) else [kinds]
        listed = any(kind is None or kind in _DEFERRED_KINDS for kind in wanted)
        if listed and not _as_it_stands.get() and (built := self._built_in()) is not None:
            built.build_all(Clock())

    def _built_in(self) -> AsBuilt | None:
        parent = None if "_as_built" in vars(self) else vars(self).get("_parent")
        model = self if parent is None else parent()
        return getattr(model, "__dict__", {}).get("_as_built")

    def __getattr__(self: Any, name: str) -> Any:
        if self._build(name) and name in vars(self):
            return vars(self)[name]
        return super().__getattr__(name)  # type: ignore[misc]

    def __setattr__(self, name: str, value: Any) -> None:
        self._build(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._build(name)
        super().__delattr__(name)

    def __dir__(self) -> list[str]:
        deferred = built.deferred if (built := self._built_in()) else {}
        return [*super().__dir__(), *(n for n, (block, _) in deferred.items() if block is self)]

    def add_component(self, name: str, val: Any) -> None:
        self._build(name)
        super().add_component(name, val)  # type: ignore[misc]

    def component(self, name_or_object: Any) -> Any:
        self._build(name_or_object)
        return super().component(name_or_object)  # type: ignore[misc]

    def collect_ctypes(self, *args: Any, **kwargs: Any) -> Any:
        self._build_for_listing(None)
        return super().collect_ctypes(*args, **kwargs)  # type: ignore[misc]

    def component_map(self, ctype: Any = None, *args: Any, **kwargs: Any) -> Any:
        self._build_for_listing(ctype)
        return super().component_map(ctype, *args, **kwargs)  # type: ignore[misc]

    def component_objects(self, ctype: Any = None, *args: Any, **kwargs: Any) -> Any:
        self._build_for_listing(ctype)
        return super().component_objects(ctype, *args, **kwargs)  # type: ignore[misc]

    def component_data_objects(self, ctype: Any = None, *args: Any, **kwargs: Any) -> Any:
        self._build_for_listing(ctype)
        return super().component_data_objects(ctype, *args, **kwargs)  # type: ignore[misc]
