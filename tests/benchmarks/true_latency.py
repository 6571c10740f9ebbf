"""The default with a limit of 30 s, against the best of seven seeds of release 4f58171.

All latencies are true ones. No tuning has seen these pods.
"""

from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, row, verdict
from tests.benchmarks.release import release

PODS = [(k, seed) for k in (32, 48, 64) for seed in range(1000, 1005)]
SEVEN_RUNS = """
import sys, bilevel_vnt as bv
for seed in range(7):
    bv.solve(bv.load(sys.argv[1]), seed=seed).save(f"{sys.argv[1]}.{seed}")
"""


def run():
    header("racks", "seed", "release: first run", "best of seven", "now", "status", "ratio")
    ratios, zeros = [], 0
    with release() as python, TemporaryDirectory() as folder:
        for k, seed in PODS:
            pod, file = crowded_pod(k, seed), Path(folder, "pod.json")
            bv.save(pod, file)
            python("-c", SEVEN_RUNS, file)
            before = [
                bv.check_reply(pod, bv.load_plan(f"{file}.{n}")).true_latency for n in range(7)
            ]
            plan = bv.solve(pod, time_limit=30)
            assert bv.check_reply(pod, plan).true_latency == plan.latency and plan.reply_proven
            if plan.latency == 0:  # a ratio of 0 would decide the geometric mean by itself
                zeros += 1
            else:
                ratios.append(plan.latency / min(before))
            ratio = ratios[-1] if plan.latency else None
            row(k, seed, before[0], min(before), plan.latency, plan.status, ratio)
    mean = geometric_mean(ratios)
    verdict(f"geometric mean {mean:.2f} ≤ 0.95, without the {zeros} pods now at 0", mean <= 0.95)
