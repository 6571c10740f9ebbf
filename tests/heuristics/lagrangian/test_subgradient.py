"""Algorithms 3 and 4 against every subset of a small knapsack."""

from itertools import product

import numpy as np
import pytest

from bilevel_vnt.heuristics.lagrangian.knapsacks import Knapsack
from bilevel_vnt.heuristics.lagrangian.subgradient import SubgradientParams, best_for_one_row, pack

SUBSETS = np.array(list(product([False, True], repeat=9)))


def random_knapsack(seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((rng.integers(1, 5), 9)) * (rng.random(9) < 0.9)
    limits = weights.sum(axis=1) * rng.uniform(0, 0.95, len(weights))
    return Knapsack(np.arange(9), rng.integers(0, 40, 9) * 1.0, weights, limits)


def optimum(knapsack):
    fits = (knapsack.limits >= SUBSETS @ knapsack.weights.T).all(axis=1)
    return (SUBSETS[fits] @ knapsack.value).max()


@pytest.mark.parametrize("gap", [0, 0.1])
def test_the_bounds_enclose_the_optimum_and_only_tighten(gap):
    lengths = []
    for knapsack in map(random_knapsack, range(60)):
        packing = pack(knapsack, gap)
        assert (knapsack.weights @ packing.keep <= knapsack.limits).all()
        assert knapsack.value @ packing.keep == packing.lower[-1]
        assert packing.lower[-1] <= optimum(knapsack) <= packing.upper[-1] + 1e-9
        assert packing.lower == sorted(packing.lower)
        assert packing.upper == sorted(packing.upper, reverse=True)
        lengths.append(len(packing.upper))
    assert min(lengths) == 1
    assert (
        max(lengths) == SubgradientParams.max_iterations
    )  # a duality gap, at which the paper's loop never ends


def test_the_multipliers_lower_the_bound():
    packings = [pack(random_knapsack(seed), 0) for seed in range(60)]
    assert sum(packing.upper[-1] < 0.95 * packing.upper[0] for packing in packings) >= 5


def test_the_dynamic_programme_is_exact_on_whole_weights():
    rng = np.random.default_rng(0)
    for _ in range(50):
        profit, weight = rng.normal(5, 5, 9), rng.integers(0, 12, 9) * 1.0
        limit = float(rng.integers(0, 40))
        keep = best_for_one_row(profit, weight, limit)
        assert weight @ keep <= limit
        assert profit @ keep == pytest.approx((SUBSETS[SUBSETS @ weight <= limit] @ profit).max())


def test_vms_without_data_give_no_gap():
    packing = pack(Knapsack(np.arange(2), np.zeros(2), np.ones((1, 2)), np.ones(1)), 0.1)
    assert (packing.keep.sum(), packing.gap) == (1, 0)
