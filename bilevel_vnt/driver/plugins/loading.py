"""Plug-ins as strategies: from a file, a function, or an installed package's entry point."""

import inspect
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import msgspec

from bilevel_vnt._runtime.user_code import SourceFile
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.driver.strategy import BUILT_IN, NoOptions, Strategy
from bilevel_vnt.errors import BilevelError, InputError

ENTRY_POINT_GROUP = "bilevel_vnt.strategies"


@dataclass(frozen=True, kw_only=True)
class PlugIn(Strategy):
    """Its code runs on first use, so that `compare` can keep it out of its own process."""

    origin: SourceFile | Callable[..., Any] | str  # the text: an entry point's "module[:function]"
    find_strategy: Callable[[str], Strategy]  # for the strategies that it runs in turn
    summary: str = "a plug-in"
    proves: bool = True  # only by a bound from a built-in strategy that it ran
    fault: str | None = None

    def load(self) -> Any:
        return self._code()[0]

    @property
    def solve(self) -> Callable[[Task], Result]:
        from bilevel_vnt.driver.plugins.calling import run_plug_in
        from bilevel_vnt.driver.plugins.interface import Problem

        origin, function = self.origin, self._code()[1]

        def solve(task: Task) -> Result:
            with origin.running(alone=False) if isinstance(origin, SourceFile) else nullcontext():
                return run_plug_in(self.name, function, Problem(task, self.find_strategy))

        return solve

    @property
    def option_type(self) -> type[msgspec.Struct]:
        """Each of its `OPTIONS` has the type of its default."""
        if self.fault is not None:
            return NoOptions
        defaults = getattr(self.load(), "OPTIONS", {})
        try:
            fields = [(name, _type_of(default), default) for name, default in defaults.items()]
            msgspec.json.encode(defaults)  # the plan records them
            return msgspec.defstruct("Options", fields)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"OPTIONS of {self.name} must be a dict from names to default values, "
                "each a number, a text, True, False or None"
            ) from error

    def missing(self) -> str | None:
        return self.fault

    def parse_options(self, given: Mapping[str, Any]) -> msgspec.Struct:
        self._code()
        return super().parse_options(given)

    def require_ties(self, ties: str) -> None:
        if ties == "pessimistic" and getattr(self.load(), "PESSIMISTIC", False) is not True:
            super().require_ties(ties)

    def described(self) -> "PlugIn":
        """With what only its code can tell, or with the reason why that cannot be loaded."""
        try:
            module, function = self._code()
            self.parse_options({})
        except BilevelError as error:
            return replace(self, fault=str(error))
        about = inspect.getdoc(module) or inspect.getdoc(function) or self.summary
        pessimistic = getattr(module, "PESSIMISTIC", False) is True
        return replace(self, summary=about.splitlines()[0], pessimistic=pessimistic)

    def _code(self) -> tuple[Any, Callable[..., Any]]:
        """Its module, and its function of a Problem."""
        if self.fault is not None:
            raise InputError(self.fault)
        if isinstance(self.origin, SourceFile):
            return self.origin.module(), self.origin.function("solve", "problem")
        if callable(self.origin):
            return self.origin, self.origin  # OPTIONS and PESSIMISTIC may be its attributes
        try:
            target = metadata.EntryPoint(self.name, self.origin, ENTRY_POINT_GROUP).load()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"plug-in {self.name} cannot be loaded from {self.origin}: "
                f"{type(error).__name__}: {error}"
            ) from error
        if inspect.ismodule(target) and callable(getattr(target, "solve", None)):
            return target, target.solve
        if callable(target):
            return sys.modules[self.origin.partition(":")[0].strip()], target
        raise InputError(f"plug-in {self.name}: {self.origin} must define solve(problem)")


def from_file(path: str, find_strategy: Callable[[str], Strategy]) -> PlugIn:
    return PlugIn(name=path, origin=SourceFile.read(path), find_strategy=find_strategy)


def installed(find_strategy: Callable[[str], Strategy]) -> list[PlugIn]:
    """The entry points, by name. One whose name is not its own cannot be used."""
    points = sorted({(p.name, p.value) for p in metadata.entry_points(group=ENTRY_POINT_GROUP)})
    uses = Counter([*BUILT_IN, *(name for name, _ in points)])
    return [
        PlugIn(
            name=name,
            origin=origin,
            find_strategy=find_strategy,
            fault=f"plug-in {name} ({origin}) shares its name with another strategy"
            if uses[name] > 1
            else None,
        )
        for name, origin in points
    ]


def _type_of(default: object) -> Any:
    if default is None:
        return Any
    if not isinstance(default, bool | int | float | str):
        raise TypeError(default)
    return type(default)
