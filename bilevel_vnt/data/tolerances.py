"""When two loads, or two values of an objective, count as equal."""

import math
from typing import TypeVar

from bilevel_vnt.data.arrays import Floats

Value = TypeVar("Value", float, Floats)
LOAD_TOLERANCE = 1e-9
LATENCY_TOLERANCE = 1e-6


def tolerated(limit: Floats) -> Floats:
    """The largest load that is not above `limit`."""
    return limit * (1 + LOAD_TOLERANCE)


def same_latency(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=LATENCY_TOLERANCE)


def reaches(bound: float, value: float) -> bool:
    """Whether a bound is at least the value, within the tolerance. A lower bound then proves it."""
    return bound >= value or same_latency(bound, value)


def tied_with(value: Value) -> Value:
    """The largest value of the leader's objective that counts as equal to this one."""
    return value + LATENCY_TOLERANCE * abs(value)


def up_to_rounding(value: Value) -> Value:
    """The largest value of the follower's objective that counts as equal to this one."""
    return value + 1e-8 * abs(value)


def just_below(value: float) -> float:
    """If no point reaches this, the value is the best. Half the tolerance is left for rounding."""
    return value - LATENCY_TOLERANCE / 2 * abs(value) if math.isfinite(value) else value
