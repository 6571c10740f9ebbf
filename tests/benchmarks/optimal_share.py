"""How many pods of 16 to 32 racks the default proves optimal in 30 s. No tuning has seen them."""

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, row, verdict

SEEDS = range(1000, 1010)


def run():
    header("racks", "optimal", "of those, with latency 0", "longest proof, s")
    optimal = []
    for k in (16, 24, 32):
        plans = [bv.solve(crowded_pod(k, seed), time_limit=30) for seed in SEEDS]
        proven = [plan for plan in plans if plan.status == "optimal"]
        optimal += proven
        at_zero = sum(plan.latency == 0 for plan in proven)
        longest = max((plan.seconds for plan in proven), default=None)
        row(k, f"{len(proven)} of {len(plans)}", at_zero, longest)
    verdict(f"{len(optimal)} of {3 * len(SEEDS)} optimal, ≥ 2/3", len(optimal) >= 2 * len(SEEDS))
