"""Fresh pods of the paper's size on which the two levels conflict."""

import math
from functools import cache
from itertools import count, islice

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task


@cache
def conflicting_pods(vms, how_many):
    """The first generated pods of 4 and 6 racks, in turn, with a number of VMs in this range."""
    by_racks = [islice(_conflicting(k, vms), how_many // 2) for k in (4, 6)]
    return [pod for pair in zip(*by_racks, strict=True) for pod in pair]


def _conflicting(racks, vms):
    for seed in count(5000):
        pod = bv.generate(racks, pods=1, seed=seed, load=0.6 + seed % 3 / 10, skew=0.3)
        if len(pod.vms) not in vms:
            continue
        task = Task(pod, SolveOptions(), Clock())
        compiled = task.compiled()
        high_point = task.backend.solve(compiled.without_hotspots, Clock())
        if high_point.values is None:
            continue
        # Most pods show at once that they have no conflict.
        reply = Follower(task).answer(compiled.picked(high_point.values)).reply
        if math.isclose(reply.value, high_point.objective, rel_tol=1e-6):
            continue
        if bv.solve(pod, time_limit=20).latency > high_point.objective * (1 + 1e-6):
            yield pod
