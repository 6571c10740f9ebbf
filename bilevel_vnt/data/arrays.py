"""The kinds of array in use, and sums by position."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

NOBODY = -1  # in place of a position


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def group_by(groups: Ints, count: int) -> tuple[list[Ints], Ints]:
    """The positions in each group, in order, and each position's rank within its group."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups, minlength=count)
    ends = np.cumsum(sizes)
    rank = np.empty(len(groups), dtype=np.int64)
    rank[order] = np.arange(len(groups)) - np.repeat(ends - sizes, sizes)
    return np.split(order, ends[:-1]), rank
