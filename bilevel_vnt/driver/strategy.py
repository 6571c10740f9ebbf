"""What the driver knows of a strategy, and the list of the built-in ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import msgspec

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo
from bilevel_vnt.errors import InputError, UnsupportedError, near_miss


class NoOptions(msgspec.Struct):
    pass


@dataclass(frozen=True)
class Strategy:
    name: str
    summary: str
    proves: bool = False  # it may report `optimal`
    pessimistic: bool = False  # it takes --ties pessimistic
    bilevel: bool = True  # it leaves alone a pod that fits; a baseline may not
    uses_model: bool = True  # even when the model is unchanged
    warm_starts: bool = False

    def load(self) -> Any:
        if self.uses_model:
            load_pyomo()
        return import_module(f"bilevel_vnt.strategies.{self.name.replace('-', '_')}")

    @property
    def solve(self) -> Callable[[Task], Result]:
        return self.load().solve

    @property
    def option_type(self) -> type[msgspec.Struct]:
        return getattr(self.load(), "Options", NoOptions)

    def missing(self) -> str | None:
        """What must be installed before it can run with default options, if anything."""
        return getattr(self.load(), "missing", lambda: None)()

    def parse_options(self, given: Mapping[str, Any]) -> msgspec.Struct:
        """Its Options struct, from values or from the text of the command line."""
        known = self.option_type.__struct_fields__
        if (name := next((name for name in given if name not in known), None)) is not None:
            raise InputError(
                f"strategy {self.name} has no option {name!r}{near_miss(name, known)}; "
                f"it takes: {', '.join(known) or 'none'}"
            )
        try:
            return msgspec.convert(dict(given), self.option_type, strict=False)
        except msgspec.ValidationError as error:
            problem, _, path = str(error).replace("`", "").partition(" - at $.")
            given_as = f"{path}={given[path]}" if path in given else "options"
            expected = problem.partition(", got")[0].replace("Expected", "expected")
            raise InputError(f"strategy {self.name}, {given_as}: {expected}") from error

    def require_warm_starts(self) -> None:
        if not self.warm_starts:
            able = ", ".join(s.name for s in BUILT_IN.values() if s.warm_starts)
            raise UnsupportedError(
                f"strategy {self.name} cannot start from a plan; these can: {able}"
            )

    def require_ties(self, ties: str) -> None:
        if ties == "pessimistic" and not self.pessimistic:
            able = ", ".join(s.name for s in BUILT_IN.values() if s.pessimistic)
            raise UnsupportedError(
                f"strategy {self.name} cannot break ties pessimistically; these can: {able}"
            )


_STRATEGIES = (
    Strategy(
        "auto",
        "exact for small pods, and for large ones search with a proven reply",
        proves=True,
        pessimistic=True,
        uses_model=False,
        warm_starts=True,
    ),
    Strategy(
        "exact",
        "the proven optimum, by cuts",
        proves=True,
        pessimistic=True,
        uses_model=False,
        warm_starts=True,
    ),
    Strategy(
        "enumerate",
        "the paper's Algorithm 1: every selection",
        proves=True,
        pessimistic=True,
    ),
    Strategy("approx", "the paper's Algorithms 2–5, improved"),
    Strategy(
        "search",
        "local search for large pods",
        proves=True,
        pessimistic=True,
        uses_model=False,
        warm_starts=True,
    ),
    Strategy("pao-pccg", "PAO's column and constraint generation", proves=True),
    Strategy("pao-mibs", "the MibS branch-and-cut solver", proves=True),
    Strategy("pao-fa", "PAO's big-M method, on a relaxed follower"),
    Strategy("pao-reg", "PAO's regularisation, on a relaxed follower"),
    Strategy("single-level", "baseline: the paper's Eq. 26", bilevel=False),
    Strategy("cpu-balance", "baseline: the lowest peak CPU", bilevel=False),
    Strategy("paper-approx", "approx as the paper prints it"),
    Strategy("paper-single-level", "single-level with the paper's rounding", bilevel=False),
    Strategy("paper-cpu-balance", "cpu-balance with the paper's rounding of VMs", bilevel=False),
)
BUILT_IN = {strategy.name: strategy for strategy in _STRATEGIES}
