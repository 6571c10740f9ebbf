"""`approx` beside `search`. Seconds are the plan's own; memory is the whole command's peak."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.harness import header, measure, row, verdict
from tests.support import case, find_case

MEGABYTES = {  # what `approx` may use
    "fat-tree-8": 2000,
    "fat-tree-32": 2000,
    "fat-tree-128": 4000,
    "m3-16-racks": 2000,
    "m3-96-racks": 4000,
}


def solve(path, strategy):
    with TemporaryDirectory() as folder:
        output = Path(folder, "plan.json")
        command = ["solve", path, "--strategy", strategy, "--jobs", 1, "--output", output]
        usage = measure([sys.executable, "-m", "bilevel_vnt", *command])
        assert usage.exit_code == 0, f"{strategy} found no plan for {path.name}"
        return bv.load_plan(output), usage


def run():
    bv.solve(case("fat-tree-8"), "search")  # compiles it, if need be
    header("Case", "Strategy", "Seconds", "MB", "Latency", "True latency", "Migrations")
    within, absent = [], []
    for name, allowed in MEGABYTES.items():
        if (path := find_case(name)) is None:
            absent.append(name)
            continue
        for strategy in ("approx", "search"):
            plan, usage = solve(path, strategy)
            assert bv.check(bv.load(path), plan) == []
            figures = (
                plan.latency,
                bv.check_reply(bv.load(path), plan).true_latency,
                len(plan.migrations),
            )
            row(name, f"`{strategy}`", plan.seconds, round(usage.megabytes), *figures)
            within.append(strategy == "search" or usage.megabytes <= allowed)
    if absent:
        print(f"\nNot shipped, so not run: {', '.join(absent)}")
    verdict("approx stays within 2 GB, and within 4 GB on 96 racks or more", all(within))
