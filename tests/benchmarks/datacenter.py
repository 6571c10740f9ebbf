"""The whole `solve` command on 128-ray datacenters, against `json.load` of the same file.

Each figure is the median of three runs. Memory is the sum over the command and its workers.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import bilevel_vnt as bv
from tests.benchmarks.harness import header, measure, row, timed, verdict
from tests.benchmarks.release import release

KINDS = {
    "skewed": {},
    "evenly full": {"load": 0.9, "skew": 0},
}
WARM_UP = "import bilevel_vnt as bv; bv.solve(bv.generate(16, pods=1), 'search')"  # compiles
JSON_LOAD = "import json, sys; json.load(open(sys.argv[1]))"


def typical(*words):
    runs = [measure([sys.executable, *words]) for _ in range(3)]
    assert all(run.exit_code == 0 for run in runs)
    return median(run.seconds for run in runs), median(run.megabytes for run in runs)


def against_release(python, *words):
    """Five runs of each in turn, since the machine's speed drifts. Memory is not sampled."""
    ours = [sys.executable, *words]
    return median(
        timed(subprocess.check_output, ours)[0] / timed(python, *words)[0] for _ in range(5)
    )


def run():
    measure([sys.executable, "-c", WARM_UP])
    columns = "json.load (s, MB)", "solve (s, MB)", "time ratio", "memory ratio", "÷ release"
    header("instance", "VMs", *columns)
    ratios = []
    with tempfile.TemporaryDirectory() as folder, release() as python:
        python("-c", WARM_UP)
        file, plan = Path(folder, "instance.json"), Path(folder, "plan.json")
        for kind, arguments in KINDS.items():
            instance = bv.generate(128, **arguments)
            bv.save(instance, file)
            base = typical("-c", JSON_LOAD, file)
            ours = typical("-m", "bilevel_vnt", "solve", file, "--output", plan)
            pace = against_release(python, "-m", "bilevel_vnt", "solve", file, "-o", f"{plan}.2")
            assert bv.check(instance, bv.load_plan(plan)) == []
            ratios.append(ratio := (ours[0] / base[0], ours[1] / base[1]))
            usages = (f"{seconds:.2f}, {megabytes:.0f}" for seconds, megabytes in (base, ours))
            row(kind, f"{len(instance.columns.vm_ids):,}", *usages, *ratio, pace)
    slowest, largest = map(max, zip(*ratios, strict=True))
    verdict(f"time {slowest:.1f} ≤ 3 times json.load", slowest <= 3)
    verdict(f"memory {largest:.2f} ≤ 2 times", largest <= 2)
