"""The bounds of Pyomo variables as arrays, read with the tolerance that rows have."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import ModelError

EVALUATION_ERRORS = (ValueError, TypeError, ArithmeticError)
_INTEGRALITY = 1e-5  # how far from a whole number a solver may report an integer


def bounds_of(variables: list[Any]) -> tuple[Floats, Floats, Flags]:
    """Return lower bounds, upper bounds, and which are integers. Fixed ones have equal bounds."""
    for variable in {id(variable.domain): variable for variable in variables}.values():
        if not any(True for _ in variable.domain.ranges()):
            raise ModelError(f"{variable.name} can take no value: its domain is empty")
    limits, integer = [], []
    for variable in variables:
        try:
            low, high = variable.bounds
        except EVALUATION_ERRORS as error:
            raise unevaluable(variable, error) from error
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        whole = variable.is_integer()
        if not (whole or variable.is_continuous()):
            raise ModelError(f"{variable.name} must be continuous, integer or binary")
        if variable.fixed:
            if variable.value is None:
                raise ModelError(f"{variable.name} is fixed, but has no value")
            low, high = max(low, variable.value), min(high, variable.value)
        limits.append((low, high))
        integer.append(whole)
    lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
    flags = np.array(integer, dtype=bool)
    lower[flags] = np.ceil(lower[flags] - _rounding(lower[flags])) + 0.0
    upper[flags] = np.floor(upper[flags] + _rounding(upper[flags]))
    touching = (lower > upper) & np.isclose(lower, upper, rtol=LOAD_TOLERANCE, atol=0) & ~flags
    lower[touching] = upper[touching]
    return lower, upper, flags


@contextmanager
def whole_fixed_values(variables: list[Any]) -> Iterator[None]:
    """Round fixed integers within the block, so that a solver's 0.9999999 is 1."""
    fixed = [v for v in variables if v.fixed and v.value is not None and v.is_integer()]
    near = [(v, v.value) for v in fixed if 0 < abs(v.value - np.round(v.value)) <= _INTEGRALITY]
    for variable, value in near:
        variable.set_value(round(value), skip_validation=True)
    try:
        yield
    finally:
        for variable, value in near:
            variable.set_value(value, skip_validation=True)


def unevaluable(owner: Any, error: Exception) -> ModelError:
    return ModelError(f"{owner.name} cannot be evaluated: {' '.join(str(error).split())}")


def _rounding(bounds: Floats) -> Floats:
    return np.clip(LOAD_TOLERANCE * np.abs(bounds), LOAD_TOLERANCE, 1e-3)
