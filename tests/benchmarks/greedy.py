"""The greedy baseline of `cases/large/greedy.json`, far enough to find its true latency."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import rack_loads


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
        reply = Follower(Task(pod, SolveOptions(), Clock())).answer(selection(pod)).reply
        latencies.append(reply.value)
        migrations += reply.migrations
    return max(latencies), migrations
