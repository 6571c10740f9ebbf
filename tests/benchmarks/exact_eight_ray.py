"""How many 8-ray pods of 40–100 VMs `exact` proves in 60 s. No tuning has seen these seeds."""

from itertools import count, islice

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict

KINDS = {
    "light": {"load": 0.5, "skew": 0.2, "mix": (4, 1)},
    "heavy": {"load": 0.85, "skew": 0.25, "mix": (1, 0)},
}
PODS_OF_A_KIND = 10


def pods(kind):
    generated = ((seed, bv.generate(8, pods=1, seed=seed, **KINDS[kind])) for seed in count(2000))
    return islice(((s, pod) for s, pod in generated if 40 <= len(pod.vms) <= 100), PODS_OF_A_KIND)


def run():
    header("kind", "seed", "VMs", "status", "latency", "bound", "ties proven", "seconds")
    proven = []
    for kind in KINDS:
        for seed, pod in pods(kind):
            plan = bv.solve(pod, "exact", time_limit=60)
            proven.append(plan.status == "optimal")
            result = plan.status, plan.latency, plan.latency_bound, plan.pods[0].ties_proven
            row(kind, seed, len(pod.vms), *result, plan.seconds)
    verdict(f"{sum(proven)} of {len(proven)} proven, ≥ 2/3", 3 * sum(proven) >= 2 * len(proven))
