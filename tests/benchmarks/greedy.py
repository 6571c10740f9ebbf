"""The greedy baseline of `cases/large/greedy.json`, far enough to find its true latency."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.sat_model import FollowerSatModel
from bilevel_vnt.bilevel.follower.sat_oracle import SatOracle
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.placement_rules import PlacementRules


def selection(pod):
    """Each overloaded rack evicts the most relief for the least data, until it fits."""
    c, picked = pod.columns, np.zeros(len(pod.vms), dtype=bool)
    for rack, excess in enumerate(rack_loads(pod, c.home) - c.capacity):
        while (excess > 1e-9 * c.capacity[rack]).any():
            relief = (np.minimum(c.demand, np.maximum(excess, 0)) / c.capacity[rack]).sum(axis=1)
            vm = np.where((c.home == rack) & ~picked, relief / c.size, -1).argmax()
            picked[vm], excess = True, excess - c.demand[vm]
    return picked


def true_figures(instance):
    """Its true latency, and its migrations."""
    latencies, migrations = [], 0
    for pod in instance.pods.values():
        follower, budget = (
            FollowerSatModel(PlacementRules.none(pod), selection(pod)),
            Budget(Clock()),
        )
        start = follower.remapping(follower.model.minimise({}, budget))
        reply = SatOracle(follower, budget).best_reply(start)
        latencies.append(reply.latency)
        migrations += follower.picked.sum()
    return max(latencies), migrations
