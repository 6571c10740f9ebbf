"""The HTML page of a whole 128-ray fat-tree: its size, and the time to write it."""

import tempfile
import time
from pathlib import Path

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict

DATACENTERS = {"skewed": {}, "evenly full": {"load": 0.85, "skew": 0}}


def run():
    header("Datacenter", "Racks", "VMs", "Migrations", "Page, MB", "Seconds to write")
    sizes = []
    for name, design in DATACENTERS.items():
        instance = bv.generate(128, **design)
        plan = bv.solve(instance, "search", time_limit=60)
        with tempfile.TemporaryDirectory() as folder:
            page, started = Path(folder) / "page.html", time.perf_counter()
            bv.write_report(instance, plan, page)
            seconds = time.perf_counter() - started
            sizes.append(page.stat().st_size / 1e6)
        moves = sum(len(pod.migrations or []) for pod in plan.pods)
        c = instance.columns
        row(name, len(c.rack_ids), len(c.vm_ids), moves, sizes[-1], seconds)
    verdict("a page of 8,192 racks is at most 1 MB", max(sizes) <= 1)
