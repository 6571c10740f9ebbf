"""Constraint families that are built only when somebody looks at them, or a MILP needs them.

The whole model of a large pod would not fit the memory. So a family is declared on its block from
the start, with its name, kind and position, and is built when that declaration is first read.
Every method of a Pyomo block reads them through one list, so none can overlook a family.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.size_limits import SECONDS_PER_ROW

Step = Any  # a function of a block and the PodData, with the `kinds` of what it defines, by name
_UNREAD_BY_STEPS = ("objective", "hotspots", "migrations")
_as_it_stands: ContextVar[bool] = ContextVar("as_it_stands", default=False)


def defines(
    *families: str, only_if: Callable[[PodData], bool] | None = None, **others: type
) -> Callable[[Callable[[Any, PodData], None]], Step]:
    """Mark a function as the step that adds the `others`, each of its kind, and then `families`."""

    def mark(function: Any) -> Step:
        function.kinds = others | dict.fromkeys(families, pyo.Constraint)
        function.only_if = only_if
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


def is_left_as_it_stands() -> bool:
    return _as_it_stands.get()


class AsBuilt:
    """The built-in part of one model: what is still deferred, and what was built, as it was."""

    def __init__(self, data: PodData) -> None:
        self.data = data
        self.deferred: dict[str, Step] = {}  # by the name of each component, in the model's order
        self.components: dict[str, Any] = {}
        self.level: dict[str, Any] = {}  # the block that each component belongs on
        self.rows: dict[str, dict[Any, Any]] = {}  # by family and index: the expression
        self.expressions: list[tuple[Any, Any]] = []  # of `remaining_load`, with their content
        self.models: list[str] = []  # the names of the files and functions that have changed it
        self.attributes: dict[str, Any] = {}  # by name: the values that its rules were made from
        self.on_building: Callable[[AsBuilt], None] | None = None

    def defer(self, block: pyo.Block, *steps: Step) -> None:
        """Declare the steps' components on the block. It is called once for each block."""
        taken = [step for step in steps if step.only_if is None or step.only_if(self.data)]
        kinds = {name: kind for step in taken for name, kind in step.kinds.items()}
        self.deferred |= {name: step for step in taken for name in step.kinds}
        self.level |= dict.fromkeys(kinds, block)
        block._decl_order = declarations = _Declarations(block._decl_order)
        declarations.built = self
        declarations.reserve(block, kinds)

    def build(self, name: str) -> None:
        """Run the step that defines this component."""
        block, step, before = self.level[name], self.deferred[name], dict(self.deferred)
        positions = {own: block._decl[own] for own in step.kinds}
        for own in positions:
            del self.deferred[own]
        try:
            with as_it_stands():
                step(block, self.data)
        except BaseException:  # half a family must not pass for the whole
            for own in positions.keys() & vars(block).keys():
                block.del_component(own)
            block._decl.update(positions)
            self.deferred = {n: s for n, s in before.items() if n in self.deferred or s is step}
            raise
        for own, position in positions.items():
            block._decl_order.fill(block, own, position)
        self.remember(block, positions)
        if self.on_building is not None:
            self.on_building(self)

    def build_all(self, clock: Clock) -> None:
        if self.deferred:
            self.data.require_buildable(rows := self.data.estimated_rows())
            clock.require(rows * SECONDS_PER_ROW)
        while self.deferred:
            clock.require()
            self.build(next(iter(self.deferred)))

    def remember(self, block: pyo.Block, names: Any) -> None:
        for name in names:
            component = self.components[name] = vars(block)[name]
            self.level[name] = block
            if component.ctype is pyo.Constraint:
                self.rows[name] = {index: row.expr for index, row in component.items()}
            elif component.ctype in (pyo.Var, pyo.Expression) and "_data" in vars(component):
                component._entries = dict(component._data)  # to tell if one is deleted
            if name == "remaining_load":
                self.expressions = [(entry, entry.arg(0)) for entry in component.values()]


class _Declarations(list[tuple[Any, int | None]]):
    """A block's `_decl_order`: each component, with the position of the next of its kind.

    Until it is read, a deferred one is None, which Pyomo takes for a deleted one.
    """

    built: AsBuilt
    names: dict[int, str]  # of the reserved positions

    @property
    def _is_followers(self) -> bool:
        """The leader's families are small on a pod of any size."""
        return "capacity" in self.names.values()

    def reserve(self, block: pyo.Block, kinds: dict[str, type]) -> None:
        """Declare these names as `add_component` would."""
        self.names = {}
        # Pyomo reads the last of a kind to add another, so each kind ends in a blank.
        blanks = [("", kind) for kind in dict.fromkeys(kinds.values())]
        for name, kind in (*kinds.items(), *blanks):
            position = len(self)
            self.append((None, None))
            if kind in block._ctypes:
                last = block._ctypes[kind][1]
                self[last] = super().__getitem__(last)[0], position
            first, _, count = block._ctypes.get(kind, (position, position, 0))
            block._ctypes[kind] = [first, position, count + bool(name)]
            if name:
                block._decl[name], self.names[position] = position, name

    def fill(self, block: pyo.Block, name: str, position: int) -> None:
        """Move a component that was just added to the position that was reserved for it."""
        component, following = super().__getitem__(block._decl[name])
        self[block._decl[name]] = None, following
        self[position] = component, super().__getitem__(position)[1]
        block._decl[name] = position
        block._ctypes[component.ctype][2] -= 1

    def __getitem__(self, position: Any) -> Any:
        built, name = self.built, self.names.get(position, "")
        if name in built.deferred and not _as_it_stands.get():
            if self._is_followers and built.deferred[name].kinds[name] is not pyo.Set:
                built.data.require_buildable(built.data.estimated_rows())  # before hours are spent
            built.build(name)
        return super().__getitem__(position)

    def __iter__(self) -> Iterator[Any]:
        if self._is_followers and not _as_it_stands.get():
            self.built.build_all(Clock())
        for position in self.names:
            self[position]  # which builds it
        return super().__iter__()

    def __reduce_ex__(self, _: Any) -> Any:
        if not self.built.deferred:
            return list, (), None, super().__iter__()
        return type(self), (), vars(self), super().__iter__()


class Deferring:
    """A block on which a call that names one family builds no other, and is never refused."""

    def _build(self: Any, name: Any) -> bool:
        """Build this block's component of that name. False if it is not deferred."""
        built = self._built_in()
        deferred = built and isinstance(name, str) and name in built.deferred
        if not (deferred and built.level[name] is self):
            return False
        built.build(name)
        return True

    def _built_in(self) -> AsBuilt | None:
        return getattr(vars(self).get("_decl_order"), "built", None)

    def __getattr__(self: Any, name: str) -> Any:
        if self._build(name):
            return vars(self)[name]
        return super().__getattr__(name)  # type: ignore[misc]

    def __setattr__(self, name: str, value: Any) -> None:
        self._build(name)
        super().__setattr__(name, value)

    def __dir__(self: Any) -> list[str]:
        return [*{*super().__dir__(), *self._decl}]

    def add_component(self, name: str, val: Any) -> None:
        self._build(name)
        super().add_component(name, val)  # type: ignore[misc]

    def component(self, name_or_object: Any) -> Any:
        self._build(name_or_object)
        return super().component(name_or_object)  # type: ignore[misc]

    def del_component(self, name_or_object: Any) -> None:
        """Delete it, after building what may need it: every family needs sets and variables."""
        component, built = self.component(name_or_object), self._built_in()
        name = getattr(component, "local_name", "")
        if (
            built
            and name not in ("", *built.rows, *_UNREAD_BY_STEPS)
            and built.components.get(name) is component
        ):
            built.build_all(Clock())
        super().del_component(name_or_object)  # type: ignore[misc]

    def is_constructed(self) -> bool:
        with as_it_stands():
            return super().is_constructed()  # type: ignore[misc]
