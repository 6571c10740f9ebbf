"""What the schedules add to a 128-ray datacenter's time."""

import bilevel_vnt as bv
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.scheduling.schedule import schedule
from tests.benchmarks.harness import header, row, timed, verdict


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
