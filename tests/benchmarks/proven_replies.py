"""Whether the default proves its reply: with no options up to 64 racks, and in 180 s beyond."""

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, row, verdict
from tests.support import case, find_case


def run():
    pods = [(crowded_pod(k, seed), None) for k in (32, 48, 64) for seed in (1010, 1011)]
    pods += [(bv.generate(64, pods=1, seed=seed), None) for seed in (1010, 1011)]
    pods += [(case(name), 180) for name in ("m3-96-racks", "fat-tree-128") if find_case(name)]
    header("pod", "time limit", "seconds", "reply proven", "latency", "bound", "gap")
    proven, seconds = [], []
    for pod, limit in pods:
        plan = bv.solve(pod, time_limit=limit)
        proven.append(plan.reply_proven and bv.check_reply(pod, plan).true_latency == plan.latency)
        seconds += [] if limit else [plan.seconds]
        row(pod.name, limit, plan.seconds, proven[-1], plan.latency, plan.latency_bound, plan.gap)
    verdict(f"{sum(proven)} of {len(proven)} replies proven, with their ties", all(proven))
    verdict(
        f"at most 30 s with no options (the longest took {max(seconds):.0f})", max(seconds) <= 30
    )
