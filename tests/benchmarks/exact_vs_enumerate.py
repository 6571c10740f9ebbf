"""`exact` against `enumerate` on the dense cases, by each plan's `seconds`."""

from statistics import geometric_mean

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict
from tests.support import EXPECTED, case, expected, figures


def seconds(name, strategy, **options):
    plan = bv.solve(case(name), strategy, options=options)
    assert figures(plan) == expected(name)
    return plan.seconds


def run():
    seconds("tiny-01", "exact")  # the first solve of a process is slower
    header("case", "enumerate (s)", "exact (s)", "ratio", "exact, model alone (s)", "ratio")
    ratios, alone_ratios = [], []
    for name in (name for name in EXPECTED if name.startswith("dense")):
        slow, fast = seconds(name, "enumerate"), seconds(name, "exact")
        alone = seconds(name, "exact", search=False)
        ratios.append(slow / fast)
        alone_ratios.append(slow / alone)
        row(name, slow, fast, ratios[-1], alone, alone_ratios[-1])
    mean, alone_mean = geometric_mean(ratios), geometric_mean(alone_ratios)
    verdict(f"geometric mean {mean:.0f} ≥ 100 (the model alone: {alone_mean:.0f})", mean >= 100)
