"""The options of a solve, checked once and then sent along with every pod."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.errors import InputError
from bilevel_vnt.model.recipe import Recipe

TIES = ("optimistic", "pessimistic")
DEFAULT_BACKEND = "highs"
_MAX_SEED = 2**31 - 1  # what every solver's seed can hold


@dataclass(frozen=True)
class SolveOptions:
    """None stands for an option that the user did not give."""

    recipe: Recipe = field(default_factory=Recipe)
    ties: str = "optimistic"
    backend: str | None = None
    time_limit: float | None = None
    gap: float | None = None
    threads: int | None = None
    seed: int | None = None
    strategy_options: Mapping[str, Any] = field(default_factory=dict)
    seeds_backend: bool = True  # off where the seed is a run's own, and the back end takes none
    waits_for_compiler: bool = False  # even under a time limit, and off the clock
    log: bool = False
    backend_options: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Remapping] = field(default_factory=dict)  # by pod

    def __post_init__(self) -> None:
        if self.ties not in TIES:
            raise InputError(f"ties must be optimistic or pessimistic, not {self.ties!r}")
        for name, kind, is_valid, expected in (
            ("time_limit", Real, lambda v: 0 < v < math.inf, "a number of seconds above 0"),
            ("gap", Real, lambda v: 0 <= v < 1, "a fraction from 0 to below 1"),
            ("threads", Integral, lambda v: v >= 1, "a whole number from 1"),
            ("seed", Integral, lambda v: 0 <= v <= _MAX_SEED, f"from 0 to {_MAX_SEED}"),
        ):
            value = getattr(self, name)
            plain = float if kind is Real else int
            if value is None:
                continue
            if not (isinstance(value, kind) and is_valid(value)):
                raise InputError(f"{name.replace('_', ' ')} must be {expected}, not {value!r}")
            object.__setattr__(self, name, plain(getattr(self, name)))

    @property
    def milp_settings(self) -> list[str]:
        """The names of the options that were given, and that only a MILP solver heeds."""
        given = [name for name in ("backend", "gap", "threads") if getattr(self, name) is not None]
        return given + [name for name in ("log", "backend_options") if getattr(self, name)]

    @property
    def names_a_milp(self) -> bool:
        """Whether the user chose a back end, one of its settings, or the paper's formulation."""
        return self.recipe.formulation != "compact" or bool(self.milp_settings)

    def as_recorded(self) -> dict[str, Any]:
        """Return the `options` of a plan file."""
        return {
            "backend": self.backend or DEFAULT_BACKEND,
            "formulation": self.recipe.formulation,
            "models": self.recipe.names,
            "ties": self.ties,
            "time_limit": self.time_limit,
            "gap": self.gap,
            "threads": self.threads,
            "seed": self.seed or 0,
            **({"backend_options": dict(self.backend_options)} if self.backend_options else {}),
            **({"start": True} if self.start else {}),
        }
