"""Proofs, replies and gaps on generated pods with several ports, narrow circuits, or both."""

import resource
from itertools import count, islice
from statistics import median

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict

SECONDS = 30


def pod(racks, ports, share=None, seed=2500, load=0.6, skew=0.15):
    """A circuit carries this share of `eps`."""
    fabric = {"optical_ports": ports, "circuit_bandwidth": share and share * 500 * racks}
    return bv.generate(racks, pods=1, seed=seed, load=load, skew=skew, **fabric)


def small_pods(ports, share):
    for racks in (4, 6):
        pods = (pod(racks, ports, share, s, 0.6 + s % 3 / 10, 0.3) for s in count(2500))
        yield from islice((each for each in pods if 15 <= len(each.vms) <= 22), 6)


def prove_small_pods():
    header("Ports", "Bandwidth ÷ eps", "Proven", "Median seconds", "Most seconds")
    proven = []
    for ports, share in ((1, 0.25), (2, None), (2, 0.25), (3, None), (3, 0.25)):
        plans = [bv.solve(each, time_limit=SECONDS) for each in small_pods(ports, share)]
        proven += (own := [plan.status == "optimal" for plan in plans])
        seconds = [plan.seconds for plan in plans]
        row(ports, share, f"{sum(own)} of {len(own)}", median(seconds), max(seconds))
    verdict(f"{sum(proven)} of {len(proven)} proven, ≥ 90%", sum(proven) >= 0.9 * len(proven))


def solve_large_pods():
    header("Racks", "Ports", "Bandwidth ÷ eps", "Latency", "Bound", "Hot-spots", "Reply", "Seconds")
    fabrics = [(2, None), (4, None), (1, 0.25), (2, 0.25), (4, 0.05)]
    cases = [(racks, *fabric) for racks in (16, 32, 64) for fabric in fabrics]
    plans = {}
    for case in [*cases, (128, 6, None), (128, 6, 0.05)]:
        plan = plans[case] = bv.solve(pod(*case), time_limit=SECONDS)
        hot = f"{plan.hotspots} ≥ {plan.pods[0].follower_bound:g}"
        reply = "proven" if plan.tie_settled else "open"
        row(*case, plan.latency, plan.latency_bound, hot, reply, plan.seconds)
    verdict("every reply is proven up to 64 racks", all(plans[case].tie_settled for case in cases))
    gap = median(1.0 if plans[case].gap is None else plans[case].gap for case in cases if case[2])
    verdict(f"with a finite bandwidth the median gap is at most 5% ({gap:.1%})", gap <= 0.05)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    verdict(f"at most 2 GB ({megabytes:.0f} MB)", megabytes <= 2000)


def run():
    prove_small_pods()
    print()
    solve_large_pods()
