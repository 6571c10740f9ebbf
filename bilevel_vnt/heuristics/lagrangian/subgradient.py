"""Algorithms 3 and 4: one rack's knapsack by Lagrangian relaxation."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.heuristics.lagrangian.knapsacks import Knapsack


@dataclass(frozen=True)
class SubgradientParams:
    max_iterations: int = 50
    """For one rack. The paper has no such limit."""
    patience: int = 3
    """t_TH: iterations without a better bound before the step is halved."""
    cells: int = 1024
    """Into how many units the dynamic programme divides the excess weight."""


_PARAMS = SubgradientParams()


@dataclass(frozen=True, eq=False)
class Packing:
    """The VMs that stay, and the best bounds on their value after each iteration."""

    keep: Flags
    upper: list[float]
    lower: list[float]

    @property
    def gap(self) -> float:
        return relative_gap(self.upper[-1], self.lower[-1])


def relative_gap(upper: float, lower: float) -> float:
    return max(0.0, (upper - lower) / upper) if upper > 0 else 0.0


def pack(knapsack: Knapsack, gap: float) -> Packing:
    """Run Algorithm 4. The dynamic programme takes the tightest row, and the others get prices."""
    value = knapsack.value
    if len(knapsack.limits) == 0:
        most = float(value[value > 0].sum())
        return Packing(value >= 0, [most], [most])
    tightest = int(knapsack.limits.argmin())
    weights, limits = (np.delete(a, tightest, axis=0) for a in (knapsack.weights, knapsack.limits))
    prices, step, stalled = np.zeros(len(limits)), 2.0, 0
    best, upper, lower = np.zeros(len(value), dtype=bool), math.inf, -math.inf
    uppers, lowers = [], []
    for _ in range(_PARAMS.max_iterations):
        profit = value - prices @ weights
        relaxed = best_for_one_row(profit, knapsack.weights[tightest], knapsack.limits[tightest])
        dual = float(profit @ relaxed + prices @ limits)  # Eq. 19
        stalled = 0 if dual < upper else stalled + 1
        if stalled > _PARAMS.patience:
            step, stalled = step / 2, 0
        upper = min(upper, dual)
        keep = made_to_fit(knapsack, relaxed)
        if value @ keep > lower:
            best, lower = keep, float(value @ keep)
        uppers.append(upper)
        lowers.append(lower)

        slope = limits - weights @ relaxed  # Eq. 20
        slope[(prices == 0) & (slope > 0)] = 0.0  # a price cannot fall below 0
        if upper <= lower or relative_gap(upper, lower) < gap or not slope.any():
            break
        length = step * (dual - lower) / (slope @ slope)  # Eq. 21
        prices = np.maximum(0.0, prices - length * slope)  # Eq. 22
    return Packing(best, uppers, lowers)


def best_for_one_row(profit: Floats, weight: Floats, limit: float) -> Flags:
    """Solve Eq. 19 by dynamic programming: drop the least profit that covers the excess weight.

    Each weight is rounded up to whole cells of the excess. Any true cover is then a cover, so
    the result may be slightly overweight but is never worth less than the optimum.
    """
    keep = profit >= 0
    excess = weight @ keep - limit
    if excess <= 0:
        return keep
    items = np.flatnonzero(keep & (weight > 0))
    cells = np.ceil(np.minimum(weight[items] / excess, 1.0) * _PARAMS.cells).astype(int).tolist()
    cost = np.full(2 * _PARAMS.cells + 1, np.inf)  # of covering n cells, after the zeros
    cost[: _PARAMS.cells + 1] = 0.0
    least, dropped = cost[_PARAMS.cells :], np.zeros((len(items), _PARAMS.cells + 1), dtype=bool)
    for number, (covered, loss) in enumerate(zip(cells, profit[items].tolist(), strict=True)):
        with_item = cost[_PARAMS.cells - covered : len(cost) - covered] + loss
        np.less(with_item, least, out=dropped[number])
        np.minimum(with_item, least, out=least)
    needed = _PARAMS.cells
    for number in reversed(range(len(items))):
        if needed > 0 and dropped[number, needed]:
            keep[items[number]] = False
            needed -= cells[number]
    return keep


def made_to_fit(knapsack: Knapsack, relaxed: Flags) -> Flags:
    """Run Algorithm 3: drop the VMs with most relief for their value, then keep all that fit."""
    value, weights, keep = knapsack.value, knapsack.weights, relaxed.copy()
    while (over := (excess := weights @ keep - knapsack.limits) > 0).any():
        relief = np.minimum(weights[over] / excess[over, None], 1.0).sum(axis=0)
        helpful = np.flatnonzero(keep & (relief > 0))
        keep[helpful[(value[helpful] / relief[helpful]).argmin()]] = False
    dropped = np.flatnonzero(~keep & (value >= 0))
    for vm in dropped[np.argsort(-value[dropped], kind="stable")].tolist():
        if (excess + weights[:, vm] <= 0).all():
            keep[vm], excess = True, excess + weights[:, vm]
    return keep
