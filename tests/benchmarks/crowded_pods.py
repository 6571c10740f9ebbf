"""Pods like the `fat-tree-*` cases: an even load of about 40%, and a few racks over their I/O."""

import math
from dataclasses import replace

import numpy as np

import bilevel_vnt as bv


def crowded_pod(k, seed):
    """The networks of `generate`, with the first ones crowded onto a ninth of the racks."""
    pod, rng = bv.generate(k, pods=1, seed=seed, load=0.47, skew=0), np.random.default_rng(seed)
    c = pod.columns
    demand, load = (c.demand / c.capacity[0])[:, 2:], np.zeros((k, 2))
    crowded = rng.permutation(k)[: math.ceil(k / 9.5)]
    goal = np.zeros(k)
    goal[crowded] = rng.uniform(1.03, 1.2, len(crowded))
    home, unevenness = np.zeros(len(demand), dtype=np.int64), rng.normal(0, 0.05, k)
    for vm, own in enumerate(demand):
        open_racks = np.flatnonzero(
            (load + own).max(axis=1) <= goal + 0.1 * (load.max(axis=1) <= 1)
        )
        open_racks = np.intersect1d(open_racks, crowded)
        if len(open_racks) and rng.random() < 0.6:
            home[vm] = rng.choice(open_racks)
        else:
            fullness = (load + own).max(axis=1) + unevenness
            fullness[crowded] = np.inf
            home[vm] = fullness.argmin()
        load[home[vm]] += own
    return replace(pod, name=f"k{k}-seed{seed}", columns=replace(c, home=home))
