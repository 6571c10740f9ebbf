"""The share of fresh pods that the default proves within 20 s, ties included, under each change.

Their levels conflict. If `mibs` is on PATH, it gets the same time on the pods of up to 22 VMs.
"""

import resource
import shutil
from statistics import geometric_mean

import bilevel_vnt as bv
from tests.benchmarks.conflicting_pods import conflicting_pods
from tests.benchmarks.harness import header, row, verdict
from tests.conflicting_changes import OPTIONS

SECONDS = 20


def is_proven(plan):
    return plan.status == "infeasible" or (plan.status == "optimal" and plan.pods[0].ties_proven)


def share(plans):
    return f"{sum(map(is_proven, plans))} of {len(plans)}"


def run():
    small, larger = conflicting_pods(range(15, 23), 20), conflicting_pods(range(23, 31), 6)
    header("Change", "15–22 VMs", "Seconds", "÷ unchanged", "23–30 VMs", "MibS, 15–22 VMs")
    unchanged, met, cheap = None, {}, {}
    for name, options in {"none": {}, **OPTIONS}.items():
        plans, beyond = (
            [bv.solve(pod, time_limit=SECONDS, **options) for pod in pods]
            for pods in (small, larger)
        )
        seconds = geometric_mean(plan.seconds for plan in plans)
        unchanged = unchanged or seconds
        met[name], cheap[name] = sum(map(is_proven, plans)) >= 0.9 * len(plans), seconds / unchanged
        row(
            name, share(plans), seconds, seconds / unchanged, share(beyond), by_mibs(small, options)
        )
    verdict("90% are proven up to 22 VMs, under each change", all(met.values()))
    verdict("a change costs at most 3 times the unchanged pod's time", max(cheap.values()) <= 3)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    verdict(f"at most 1 GB ({megabytes:.0f} MB)", megabytes <= 1000)


def by_mibs(pods, options):
    if shutil.which("mibs") is None or "ties" in options:
        return None
    plans = [bv.solve(pod, "pao-mibs", time_limit=SECONDS, **options) for pod in pods[:6]]
    return f"{sum(plan.status == 'optimal' for plan in plans)} of {len(plans)}"
