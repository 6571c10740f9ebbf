"""The strategies of a simulation, each with its options, checked before any run."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from bilevel_vnt.backends.catalogue import entry_for
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.executors import Workers
from bilevel_vnt.experiments.generator import generate
from bilevel_vnt.files import FilePath
from bilevel_vnt.strategies.order import Order
from bilevel_vnt.strategies.registry import BUILT_IN, Strategy, find_strategy
from bilevel_vnt.strategies.solving import fulfil
from bilevel_vnt.strategies.task import open_ordered_backend
from bilevel_vnt.user_code import SourceFile

_WITH_OPTIONS = re.compile(r"(?P<name>.*?):(?P<options>\w+=[^,]*(?:,\w+=[^,]*)*)")


@dataclass(frozen=True)
class Contender:
    label: str  # as the user wrote it: NAME, or NAME:KEY=VALUE,KEY=VALUE
    strategy: Strategy
    order: Order

    @property
    def file(self) -> SourceFile | None:
        origin = getattr(self.strategy, "origin", None)
        return origin if isinstance(origin, SourceFile) else None

    def warm_up(self) -> None:
        """Load its libraries and compiled code, so that no run is charged for them."""
        if self.strategy.name in BUILT_IN:
            _solve_once(self.strategy.name, self.order.backend)


def contenders_of(
    strategies: FilePath | Sequence[FilePath], order: Order, options: Mapping[str, Any]
) -> list[Contender]:
    """Each of `options` goes to the strategies that take it, unless they set it themselves."""
    given = [strategies] if isinstance(strategies, str | os.PathLike) else list(strategies)
    if not given or not all(isinstance(label, str | os.PathLike) for label in given):
        raise InputError(f"strategies takes one or more names or files, not {strategies!r}")
    labels = [os.fspath(label) for label in given]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"the strategy {label!r} is given twice")
    if order.backend is not None:
        order = replace(order, seeds_backend="seed" in entry_for(order.backend).spelling)
        open_ordered_backend(order)
    contenders = [_contender(label, order, options) for label in labels]
    known = [name for c in contenders for name in c.strategy.option_type.__struct_fields__]
    for name in options.keys() - set(known):
        raise InputError(f"none of the strategies has an option {name!r}{near_miss(name, known)}")
    return contenders


def _contender(label: str, order: Order, shared: Mapping[str, Any]) -> Contender:
    parts = _WITH_OPTIONS.fullmatch(label)
    strategy = find_strategy(parts["name"] if parts else label)
    options = {k: v for k, v in shared.items() if k in strategy.option_type.__struct_fields__}
    if parts:
        options |= dict(pair.split("=", 1) for pair in parts["options"].split(","))
    strategy.require_ties(order.ties)
    strategy.parse_options(options)
    return Contender(label, strategy, replace(order, options=options))


@cache
def _solve_once(name: str, backend: str | None) -> None:
    if BUILT_IN[name].missing() is None:
        order = Order(backend=backend, time_limit=1)
        fulfil(generate(4, pods=1), BUILT_IN[name], order, Workers(1))
