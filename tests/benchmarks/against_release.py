"""Today's plans and times beside the last release's, on pods with one unlimited port a rack.

Neither has a time limit, so each does its fixed work. Only the default's latencies are true ones.
"""

import json
import subprocess
import sys
from statistics import geometric_mean

from tests.benchmarks.harness import header, row, verdict
from tests.benchmarks.release import release
from tests.support import BENCHMARK

PROGRAM = f"""
import json, pathlib, bilevel_vnt as bv
design = dict(pods=1, load=0.6, skew=0.15)
large = [bv.generate(k, seed=s, **design) for k in (12, 16, 32) for s in range(2600, 2604)]
graded = [bv.load(file) for file in sorted(pathlib.Path({str(BENCHMARK)!r}).glob("*.json"))]
bv.solve(large[0], "search")
plans = {{"graded pods": map(bv.solve, graded), "large pods": map(bv.solve, large)}}
plans["large pods, search"] = (bv.solve(pod, "search") for pod in large)
print(json.dumps({{name: [(p.latency, p.seconds) for p in own] for name, own in plans.items()}}))
"""


def run():
    with release() as python:
        then = json.loads(python("-c", PROGRAM))
    now = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM]))
    header("Pods", "Faster plans", "Slower plans", "Seconds then", "Seconds now", "Time ratio")
    ratios = {}
    for name in now:
        pairs = list(zip(then[name], now[name], strict=True))
        better = sum(new < old * (1 - 1e-6) for (old, _), (new, _) in pairs)
        worse = sum(old < new * (1 - 1e-6) for (old, _), (new, _) in pairs)
        ratios[name] = geometric_mean(new / old for (_, old), (_, new) in pairs)
        row(
            name,
            better,
            worse,
            *(sum(s for _, s in own[name]) for own in (then, now)),
            ratios[name],
        )
    verdict(
        "the large pods take at most 1.1 times as long",
        max(ratios["large pods"], ratios["large pods, search"]) <= 1.1,
    )
    verdict("the graded pods take a quarter of the time", ratios["graded pods"] <= 0.25)
