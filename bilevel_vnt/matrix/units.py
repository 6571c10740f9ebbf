"""The units in which a solver should see continuous columns, so that it drops no small number."""

import math

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.matrix.milp import row_numbers

_ORDINARY = 2.0**10  # a unit within this factor of 1 needs no change


def time_unit(pod: Instance) -> float:
    """Return a power of two below a typical VM's time, and not far above the quickest one's."""
    c = pod.columns
    sizes = c.size[c.size > 0]
    if len(sizes) == 0:
        return 1.0
    typical = np.median(sizes) / np.median(c.migration_out)
    return 2.0 ** round(math.log2(min(typical / 8, shortest_time(pod) * _ORDINARY)))


def traffic_unit(pod: Instance) -> float:
    """Return a power of two near a typical link's bandwidth."""
    bandwidth = pod.columns.bandwidth
    return 2.0 ** round(math.log2(np.median(bandwidth[bandwidth > 0]))) if bandwidth.any() else 1.0


def shortest_time(pod: Instance) -> float:
    """Return the time of the smallest VM over the fastest channel: only 0 is a lower latency."""
    size, bandwidth = pod.columns.size, pod.columns.channels.bandwidth
    return float(size[size > 0].min(initial=np.inf) / bandwidth[:-1].max())


def longest_time(pod: Instance) -> float:
    """Return the time that all VMs would take over the slowest channel: no latency is above it."""
    return float(pod.columns.size.sum() / pod.columns.channels.bandwidth.min())


def with_inferred_units(matrix: sparse.csr_array, units: Floats, unknown: Flags) -> Floats:
    """Give each unknown column a unit that makes it weigh like the other terms of its rows.

    Of several rows the mildest decides, so that a big-M does not.
    """
    units, unknown = units.copy(), unknown.copy()
    row, column = row_numbers(matrix), matrix.indices
    while unknown.any():
        known, sizes = ~unknown[column], np.log2(np.abs(matrix.data) * units[column])
        counts = np.bincount(row[known], minlength=matrix.shape[0])
        typical = np.bincount(row[known], sizes[known], matrix.shape[0]) / np.maximum(counts, 1)
        telling = ~known & (counts[row] > 0)
        if not telling.any():
            break
        lowest, highest = np.full(len(units), np.inf), np.full(len(units), -np.inf)
        np.minimum.at(lowest, column[telling], (typical[row] - sizes)[telling])
        np.maximum.at(highest, column[telling], (typical[row] - sizes)[telling])
        found = np.isfinite(lowest)
        inferred = np.exp2(np.round(np.clip(0.0, lowest[found], highest[found])))
        units[found] = np.where(np.abs(np.log2(inferred)) > math.log2(_ORDINARY), inferred, 1.0)
        unknown &= ~found
    return units
