"""The limits that `rebalance` keeps in each pod, and its order of preference."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, same_latency
from bilevel_vnt.errors import InputError


@dataclass(frozen=True)
class Budgets:
    latency: float | None = None
    migrations: int | None = None

    def __post_init__(self) -> None:
        for name, kind, expected in (
            ("latency", Real, "number"),
            ("migrations", Integral, "whole number"),
        ):
            value = getattr(self, name)
            if value is not None:
                if isinstance(value, bool) or not (
                    isinstance(value, kind) and 0 <= float(value) < math.inf
                ):
                    raise InputError(f"max {name} must be a {expected} from 0, not {value!r}")
                object.__setattr__(
                    self, name, (float if kind is Real else int)(getattr(self, name))
                )

    @property
    def tolerated_latency(self) -> float:
        return math.inf if self.latency is None else self.latency * (1 + LOAD_TOLERANCE)

    def most_migrations(self, vms: int) -> int:
        return vms if self.migrations is None else min(self.migrations, vms)

    def allow(self, latency: float, migrations: int) -> bool:
        return latency <= self.tolerated_latency and migrations == self.most_migrations(migrations)


def balance_rank(plan: Any, other: Any) -> int:
    """Return −1 if the plan is better: by the follower's aim, the leader's, and migrations."""
    slower = 0.0 if same_latency(plan.value, other.value) else plan.value - other.value
    cost = 0.0 if math.isclose(plan.cost, other.cost, rel_tol=1e-12) else plan.cost - other.cost
    difference = cost or slower or plan.migrations - other.migrations
    return int(difference > 0) - int(difference < 0)
