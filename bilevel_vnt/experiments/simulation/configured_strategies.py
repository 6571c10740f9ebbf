"""The strategies of a simulation, each with its options, checked before any run."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.user_code import SourceFile
from bilevel_vnt.backends.catalogue import entry_for
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import open_chosen_backend
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.driver.rebalancing import REBALANCING, rebalance_pods
from bilevel_vnt.driver.registry import find_strategy, share_options
from bilevel_vnt.driver.solving import solve_pods
from bilevel_vnt.driver.strategy import BUILT_IN, Strategy
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator import generate
from bilevel_vnt.heuristics.budgets import Budgets

_WITH_OPTIONS = re.compile(r"(?P<name>.*?):(?P<options>\w+=[^,]*(?:,\w+=[^,]*)*)")


@dataclass(frozen=True)
class ConfiguredStrategy:
    label: str  # as the user wrote it: NAME, or NAME:KEY=VALUE,KEY=VALUE
    strategy: Strategy
    solve_options: SolveOptions

    @property
    def file(self) -> SourceFile | None:
        origin = getattr(self.strategy, "origin", None)
        return origin if isinstance(origin, SourceFile) else None

    def plan(self, pod: Instance, seed: int) -> Plan:
        options = replace(self.solve_options, seed=seed, waits_for_compiler=True)
        if self.strategy != REBALANCING:
            return solve_pods(pod, self.strategy, options, Workers(1))
        own: Any = self.strategy.parse_options(options.strategy_options)
        budgets = Budgets(own.max_latency, own.max_migrations)
        return rebalance_pods(pod, own.strategy, budgets, options, Workers(1))

    def warm_up(self) -> None:
        """Load its libraries and compiled code, so that no run is charged for them."""
        if (name := "search" if self.strategy == REBALANCING else self.strategy.name) in BUILT_IN:
            _solve_once(name, self.solve_options.backend)


def configure_strategies(
    strategies: FilePath | Sequence[FilePath],
    solve_options: SolveOptions,
    options: Mapping[str, Any],
) -> list[ConfiguredStrategy]:
    """Each of `options` goes to the strategies that take it, unless they set it themselves."""
    several = isinstance(strategies, Iterable) and not isinstance(strategies, str)
    given: list[Any] = list(cast(Any, strategies)) if several else [strategies]
    if any(map(callable, given)):
        raise InputError(
            "a simulation takes no function as a strategy, since it stores its runs by the "
            "strategy's name or file; define solve(problem) in a .py file, and give its path"
        )
    if not given or not all(isinstance(label, str | os.PathLike) for label in given):
        raise InputError(f"strategies takes one or more names or files, not {strategies!r}")
    labels = [os.fspath(label) for label in given]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"the strategy {label!r} is given twice")
    if solve_options.backend is not None:
        solve_options = replace(
            solve_options, seeds_backend="seed" in entry_for(solve_options.backend).spelling
        )
        open_chosen_backend(solve_options)
    parts = [_WITH_OPTIONS.fullmatch(label) for label in labels]
    names = [part["name"] if part else label for part, label in zip(parts, labels, strict=True)]
    found = [REBALANCING if name == REBALANCING.name else find_strategy(name) for name in names]
    shares = share_options(options, [strategy.option_type.__struct_fields__ for strategy in found])
    configured = []
    for label, part, strategy, own in zip(labels, parts, found, shares, strict=True):
        if part:
            own |= dict(pair.split("=", 1) for pair in part["options"].split(","))
        strategy.require_ties(solve_options.ties)
        strategy.parse_options(own)
        configured.append(
            ConfiguredStrategy(label, strategy, replace(solve_options, strategy_options=own))
        )
    return configured


@cache
def _solve_once(name: str, backend: str | None) -> None:
    if BUILT_IN[name].missing() is None:
        solve_options = SolveOptions(backend=backend, time_limit=1)
        solve_pods(generate(4, pods=1), BUILT_IN[name], solve_options, Workers(1))
