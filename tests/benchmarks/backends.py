"""`exact` on four back ends, on instances/benchmark. It also draws the manual's profiles."""

import json

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict
from tests.support import BENCHMARK, ROOT

BACKENDS = ("highs", "scip", "cbc", "glpk")


def study(picture, **options):
    files = sorted(BENCHMARK.glob("*.json"))
    comparison = bv.compare(files, backends=BACKENDS, **options)
    header("instance", *BACKENDS)
    for file in files:
        runs = [run for run in comparison.rows if run.instance == file.stem]
        times = (
            [f"{run.seconds:.1f}" if run.proven else run.status for run in runs if run.backend == b]
            for b in BACKENDS
        )
        row(file.stem, *map(", ".join, times))
    print()
    header("back end", "runs", "proven", "at the limit", "seconds", "mean gap", "worst gap")
    for each in comparison.summary:
        row(
            each.backend,
            each.runs,
            each.proven,
            each.at_limit,
            each.seconds,
            each.mean_gap,
            each.worst_gap,
        )
    comparison.plot(ROOT / "docs" / "images" / picture)
    optima = {f.stem: json.loads(f.read_text())["attributes"]["optimum"]["latency"] for f in files}
    proofs = [run for run in comparison.rows if run.status == "optimal"]
    agree = all(abs(run.latency / optima[run.instance] - 1) < 1e-6 for run in proofs)
    verdict("every proof is of the recorded optimum", agree)


def run():
    study("profile.png", seeds=2, time_limit=60)
    study("profile-model-alone.png", time_limit=15, options={"search": False})
