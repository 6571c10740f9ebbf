"""What the schedules add to a 128-ray datacenter's time, and `rebalance` on a real cluster."""

from dataclasses import replace

import bilevel_vnt as bv
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.scheduling.schedule import schedule
from tests.benchmarks.harness import header, row, timed, verdict
from tests.support import case, find_case


def run():
    bv.solve(bv.generate(16, pods=1), "search")  # compiles it, if need be
    header("instance", "solve (s)", "of that, schedules (s)", "ordered pods")
    shares = []
    for kind, arguments in {"skewed": {}, "evenly full": {"load": 0.9, "skew": 0}}.items():
        instance = bv.generate(128, **arguments)
        plan, seconds = bv.solve(instance), 0.0
        for part in plan.pods:
            pod = instance.pods[part.pod]
            seconds += timed(schedule, pod, remapping_of(pod, part).rack_of, pods=len(plan.pods))[0]
        row(kind, plan.seconds, seconds, sum(p.schedule.status == "ordered" for p in plan.pods))
        shares.append(seconds / (plan.seconds - seconds))
    verdict(f"the schedules add at most a tenth ({max(shares):.1%})", max(shares) <= 0.1)

    if find_case("vmr-drain"):
        cluster = replace(case("vmr-drain"), thresholds=Thresholds(it=0.95))
        plan = bv.rebalance(cluster, max_migrations=30, time_limit=20)
        before = plan.pods[0].before.hotspots
        verdict(
            f"30 moves remove at least 20 hot-spots ({before} to {plan.hotspots}, "
            f"in {plan.seconds:.1f} s)",
            before - plan.hotspots >= 20,
        )
