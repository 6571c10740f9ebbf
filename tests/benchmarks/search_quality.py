"""`search` by default: against the greedy baseline on large pods, and against the optimum."""

import json
import math
import statistics

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from tests.benchmarks.harness import header, row, verdict
from tests.brute_force import random_document
from tests.support import CASES, FEASIBLE, SHARED, case, find_case

SEEDS = range(5)
FRESH = 100


def against_baseline():
    greedy = json.loads((CASES / "large" / "greedy.json").read_text())
    if (SHARED / "real").exists():
        greedy |= json.loads((SHARED / "real" / "greedy.json").read_text())
    greedy = {name: base for name, base in greedy.items() if find_case(name)}
    plans = {name: [bv.solve(case(name), "search", seed=s) for s in SEEDS] for name in greedy}
    header("case", "baseline latency", "search", "bound", "baseline hot-spots", "search", "seconds")
    for name, (plan, *_) in plans.items():
        base = greedy[name]
        latencies = base["latency"], plan.latency, plan.latency_bound
        row(name, *latencies, base["hotspots"], plan.hotspots, plan.seconds)
    allowed = sum(base["hotspots"] for base in greedy.values())
    for seed in SEEDS:
        ratio = statistics.median(
            plans[name][seed].latency / base["latency"]
            for name, base in greedy.items()
            if base["latency"]
        )
        hot = sum(runs[seed].hotspots for runs in plans.values())
        claim = f"seed {seed}: median ratio {ratio:.2f} ≤ 0.8, hot-spots {hot} ≤ {allowed}"
        verdict(claim, ratio <= 0.8 and hot <= allowed)


def against_optimum(title, pods):
    hits = []
    for pod in pods:
        best = bv.solve(pod, "exact", options={"search": False})
        if best.status == "optimal":
            plan = bv.solve(pod, "search")
            found = plan.latency is not None and math.isclose(
                plan.latency, best.latency, rel_tol=1e-6
            )
            hits.append(found and plan.hotspots <= best.hotspots)
    verdict(f"the optimum on {sum(hits)} of {len(hits)} {title}", sum(hits) >= 0.9 * len(hits))


def run():
    against_baseline()
    against_optimum("small cases", map(case, FEASIBLE))
    fresh = (random_document(5000 + n, racks=4 + n % 3, vms=6 + n % 4) for n in range(FRESH))
    against_optimum("feasible fresh pods of 4–6 racks and 6–9 VMs", map(from_document, fresh))
