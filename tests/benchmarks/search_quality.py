"""`search` and the default against the greedy baseline in true latency, and against optima."""

import json
import math
import statistics
from unittest.mock import patch

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.size_limits import LIMITS
from tests.benchmarks.greedy import true_figures
from tests.benchmarks.harness import header, row, verdict
from tests.brute_force import random_document
from tests.support import CASES, FEASIBLE, SHARED, case, find_case

SEEDS = range(5)
FRESH = 100


def against_baseline():
    greedy = json.loads((CASES / "large" / "greedy.json").read_text())
    if (SHARED / "real").exists():
        greedy |= json.loads((SHARED / "real" / "greedy.json").read_text())
    header("case", "baseline", "`search`", "its own figure", "default", "bound", "seconds")
    ratios = {"search": [], "default": []}
    for name in [name for name in greedy if find_case(name)]:
        instance, (base, migrations) = case(name), true_figures(case(name))
        assert migrations == greedy[name]["migrations"]
        quick = [bv.solve(instance, "search", seed=seed) for seed in SEEDS]
        true = statistics.median(bv.check_reply(instance, plan).true_latency for plan in quick)
        plan = bv.solve(instance)
        assert plan.reply_proven
        ratios["search"].append(true / base)
        ratios["default"].append(plan.latency / base)
        own = statistics.median(plan.latency for plan in quick)
        row(name, base, true, own, plan.latency, plan.latency_bound, plan.seconds)
    for strategy, values in ratios.items():
        ratio = statistics.median(values)
        verdict(f"{strategy}: median ratio {ratio:.2f} ≤ 0.8", ratio <= 0.8)


def annealed(pod):
    """Search as on a large pod: without implicit enumeration."""
    with patch.object(LIMITS, "enumerated_racks", 0):
        return bv.solve(pod, "search")


def against_optimum(title, pods):
    hits = []
    for pod in pods:
        best = bv.solve(pod, "exact")
        if best.status == "optimal":
            plan = annealed(pod)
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
