"""Extra capacity as racks × FIELDS: its measure, and amounts that suffice as they are printed."""

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE

FIELDS = ("cpu", "memory", "io")
FIELD_OF = np.array([0, 1, 2, 2])  # by resource: one `io` serves both directions
_PRINTED_DIGITS = 6
_NOISE = LOAD_TOLERANCE / 1000


@dataclass(frozen=True, eq=False)
class Remedy:
    """Extra capacity that gives a plan, or a sentence on why none is named."""

    extra: Floats | None = None
    proven: bool = False
    remark: str | None = None


def by_field(table: Floats) -> Floats:
    """From RESOURCES to FIELDS along the last axis."""
    return np.concatenate([table[..., :2], table[..., 2:].max(axis=-1, keepdims=True)], axis=-1)


def units(pod: Instance) -> Floats:
    """By field, the capacity of the pod's average rack; where that is 0, its demand."""
    c = pod.columns
    capacity, demand = (by_field(t.sum(axis=0)) / len(c.rack_ids) for t in (c.capacity, c.demand))
    return np.where(capacity > 0, capacity, np.where(demand > 0, demand, 1.0))


def measure(pod: Instance, extra: Floats) -> float:
    """What "least" minimises: the sum of the amounts, each as a share of an average rack."""
    return float((extra / units(pod)).sum())


def meets_bound(pod: Instance, extra: Floats, bound: float) -> bool:
    return measure(pod, extra) <= bound * (1 + 1e-6) + _NOISE


def shortfall(excess: Floats, capacity: Floats) -> Floats:
    """By field, what makes loads fit that are `excess` above `capacity`, both by resource."""
    return by_field(np.where(excess > LOAD_TOLERANCE * capacity, excess, 0.0))


def grown(pod: Instance, extra: Floats) -> Instance:
    capacity = pod.columns.capacity + extra[:, FIELD_OF]
    return replace(pod, columns=replace(pod.columns, capacity=capacity))


def rounded_up(pod: Instance, extra: Floats, digits: int = _PRINTED_DIGITS) -> Floats:
    """To the digits that reports print, and no finer than whole numbers where they print those."""
    noise = np.minimum(_NOISE * (by_field(pod.columns.capacity) + extra), extra / 1000)
    rounded = np.zeros_like(extra)
    for rack, field in np.argwhere(extra > 0):
        exact = Decimal(extra[rack, field] - noise[rack, field])
        exponent = exact.adjusted() + 1 - digits
        if digits == _PRINTED_DIGITS and exact < 10**15:
            exponent = min(exponent, 0)
        rounded[rack, field] = float(exact.quantize(Decimal(1).scaleb(exponent), ROUND_CEILING))
    return rounded


def by_rack(pod: Instance, extra: Floats) -> dict[str, dict[str, float]]:
    return {
        rack: {field: value for field, value in zip(FIELDS, row, strict=True) if value}
        for rack, row in zip(pod.columns.rack_ids, rounded_up(pod, extra).tolist(), strict=True)
        if any(row)
    }
