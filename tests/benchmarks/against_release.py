"""The checkout against the last release, each timed in a process of its own, in turn."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, row, verdict
from tests.benchmarks.release import release
from tests.support import EXPECTED, ROOT, case_path

SOLVE = """
import json, runpy, sys, bilevel_vnt as bv
strategy, change, *files = sys.argv[2:]
customize = runpy.run_path(sys.argv[1]).get(change)
plans = [bv.solve(bv.load(file), strategy, customize=customize) for file in [files[0], *files]][1:]
print(json.dumps([(plan.seconds, plan.pods[0].leader_objective) for plan in plans]))
"""


def run():
    header(
        "pods", "strategy", "change", "release, s", "now, s", "speed-up", "objective ÷ release's"
    )
    small = [case_path(name) for name in EXPECTED if name.startswith(("dense-", "conflict-"))]
    with release() as python, TemporaryDirectory() as folder:

        def compared(title, files, strategy, change="none"):
            words = ["-c", SOLVE, ROOT / "tests" / "sample_changes.py", strategy, change, *files]
            before = json.loads(python(*words))
            now = json.loads(subprocess.check_output([sys.executable, *words], cwd=ROOT))
            speed = geometric_mean(old[0] / new[0] for old, new in zip(before, now, strict=True))
            seconds, values = (
                [sum(run[k] or 0 for run in runs) for runs in (before, now)] for k in (0, 1)
            )
            ratio = 1.0 if values[0] == values[1] else values[1] / (values[0] or 1e-9)
            row(title, strategy, change, *seconds, speed, ratio)
            return speed, ratio

        changes = "first_two_apart", "few_teardowns", "weighted_uplinks", "priced_migrations"
        changed = [compared("dense, conflict", small, "exact", change) for change in changes]
        unchanged = [compared("dense, conflict", small, "exact")]
        for racks, strategy in ((16, "auto"), (32, "auto"), (64, "search"), (128, "search")):
            files = [Path(folder, f"{seed}.json") for seed in range(1700, 1706)]
            for file in files:
                bv.save(crowded_pod(racks, int(file.stem)), file)
            unchanged.append(compared(f"{racks} racks", files, strategy))
    verdict("small changed pods are 5 times as fast", all(speed >= 5 for speed, _ in changed))
    holds = all(speed >= 0.95 and value <= 1.02 for speed, value in unchanged)
    verdict("the unchanged model is no slower and no worse, within the noise", holds)
