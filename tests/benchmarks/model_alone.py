"""The share of fresh, conflicting pods that HiGHS proves within 60 s on the model alone."""

import bilevel_vnt as bv
from tests.benchmarks.conflicting_pods import conflicting_pods
from tests.benchmarks.harness import header, row, verdict


def run():
    header("racks", "VMs", "status", "latency", "optimum", "rounds", "seconds")
    proven = []
    for pod in conflicting_pods(range(15, 23), 20)[:10]:
        plan = bv.solve(pod, "exact", time_limit=60, options={"search": False})
        proven.append(plan.status == "optimal")
        figures = plan.status, plan.latency, bv.solve(pod).latency, plan.pods[0].details["rounds"]
        row(len(pod.racks), len(pod.vms), *figures, plan.seconds)
    verdict(f"{sum(proven)} of {len(proven)} proven, ≥ 80%", sum(proven) >= 0.8 * len(proven))
