"""Algorithms 3 and 4: on each rack, keep as much VM data as fits the shrunk capacities."""

import math

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Flags, Floats, group_by
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.heuristics.lagrangian.selections import Selection
from bilevel_vnt.heuristics.lagrangian.subgradient import (
    Packing,
    SubgradientParams,
    best_for_one_row,
    relative_gap,
)


def select(pod: Instance, shrunk: float, gap: float, clock: Clock) -> Selection:
    """Pick the VMs that migrate. `shrunk` runs from 0, the capacities, to 1, the thresholds."""
    c, thresholds = pod.columns, np.repeat([pod.thresholds.it, pod.thresholds.bandwidth], 2)
    # Repair: Eq. 17 has <, which would evict from a rack that Eq. 2 allows.
    limits = tolerated(c.capacity * (1 - shrunk * (1 - np.minimum(thresholds, 1))))
    picked, packings = np.zeros(len(c.home), dtype=bool), []
    for vms, limit in zip(group_by(c.home, len(limits))[0], limits, strict=True):
        clock.require()
        if (c.demand[vms].sum(axis=0) > limit).any():
            packings.append(pack(c.size[vms], c.demand[vms], limit, gap))
            picked[vms] = ~packings[-1].keep
    return Selection(picked, packings, value_is_size=True)


def pack(
    size: Floats,
    demand: Floats,
    limit: Floats,
    gap: float,
    params: SubgradientParams = SubgradientParams(),
) -> Packing:
    """Run Algorithm 4. The dynamic programme takes the CPU row, and the others get prices."""
    priced = 1 + np.flatnonzero(np.isfinite(limit[1:]))
    prices, step, upper, stalled = np.zeros(len(priced)), 2.0, math.inf, 0
    kept, uppers, lowers = [], [], []
    for _ in range(params.max_iterations):
        profit = size - demand[:, priced] @ prices
        relaxed = best_for_one_row(profit, demand[:, 0], limit[0])
        dual = float(profit @ relaxed + prices @ limit[priced])  # Eq. 19
        if dual < upper:
            upper, stalled = dual, 0
        elif stalled > params.patience:
            step, stalled = step / 2, 0
        else:
            stalled += 1
        kept.append(made_to_fit(relaxed, demand, limit))
        uppers.append(upper)
        lowers.append(float(size @ kept[-1]))
        if relative_gap(upper, lowers[-1]) < gap or upper <= lowers[-1]:
            return Packing(kept[-1], uppers, lowers)

        # Repair: Eq. 20 takes the VMs that fit, so no price would ever rise.
        slope = limit[priced] - relaxed @ demand[:, priced]
        if not slope.any():
            break
        # Repair: Eq. 21 divides by the square of a sum, which can be 0.
        prices = np.maximum(0.0, prices - step * (dual - lowers[-1]) / (slope @ slope) * slope)

    # Repair: the gap may never fall below γ1. Then the best selection stands.
    best = int(np.argmax(lowers))
    return Packing(kept[best], [*uppers, upper], [*lowers, lowers[best]])


def made_to_fit(relaxed: Flags, demand: Floats, limit: Floats) -> Flags:
    """Run Algorithm 3: keep the VMs in order, up to the first that does not fit.

    Repair: line 6 tests for K̃ = 0, which would keep just the VMs that the relaxation evicts.
    """
    return relaxed & (np.cumsum(demand * relaxed[:, None], axis=0) <= limit).all(axis=1)
