"""Four back ends on the model alone, on the first ten graded pods. It draws the manual's plot."""

import json

import bilevel_vnt as bv
from tests.benchmarks.harness import verdict
from tests.support import BENCHMARK, ROOT

BACKENDS = ("highs", "scip", "cbc", "glpk")


def run():
    files = sorted(BENCHMARK.glob("*.json"))[:10]
    comparison = bv.compare(files, backends=BACKENDS, time_limit=20, options={"search": False})
    print(comparison)
    comparison.plot(ROOT / "docs" / "images" / "profile.png")
    optima = {f.stem: json.loads(f.read_text())["attributes"]["optimum"]["latency"] for f in files}
    proofs = [run for run in comparison.rows if run.status == "optimal"]
    agree = all(abs(run.latency / optima[run.instance] - 1) < 1e-6 for run in proofs)
    verdict("every proof is of the recorded optimum", agree)
