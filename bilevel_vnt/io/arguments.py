"""Checks of the arguments that both the generator and the importers take."""

import math
from numbers import Integral, Real

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
    return int(value)


def checked_fabric(ports: int | None, bandwidth: float | None) -> tuple[int, float | None]:
    """Return the optical ports of a rack, and the bandwidth of a circuit or None for no limit."""
    ports = 1 if ports is None else whole_number("optical ports", ports, 0)
    if ports > limits.PORTS:
        raise InputError(f"optical ports must be at most {limits.PORTS:,}, not {ports:,}")
    if bandwidth is None or bandwidth == math.inf:
        return ports, None
    is_number = isinstance(bandwidth, Real) and not isinstance(bandwidth, bool)
    if not (is_number and limits.SMALLEST_BANDWIDTH <= bandwidth <= limits.LARGEST):
        raise InputError(f"circuit bandwidth must be a number above 0, not {bandwidth!r}")
    return ports, float(bandwidth)
