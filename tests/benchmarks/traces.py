"""Replaying public traces with 1, 2 and 4 ports. Set TRACES to a folder that has the files."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, timed, verdict

FILES = {
    "*.hist": ({"format": "matrices"}, 60),
    "*.htsim": ({"format": "flows", "per_rack": 6}, 300),
}


def run():
    folder = Path(os.environ.get("TRACES", "."))
    found = [(file, *how) for pattern, how in FILES.items() for file in folder.glob(pattern)]
    if not found:
        pytest.skip("TRACES names no folder with a .hist or .htsim file")
    header("File", "Ports", "Steps", "Hot-spots a step", "Proven replies", "Seconds")
    holds = []
    with TemporaryDirectory() as scratch:
        trace = Path(scratch, "trace.csv")
        for file, options, limit in found:
            pod = bv.import_traffic(file, trace, **options).instance
            for ports in (1, 2, 4):
                seconds, result = timed(
                    bv.simulate, pod, trace=trace, remap_on="hotspots", optical_ports=ports
                )
                (own,) = result.summary
                proven = f"{own['best_replies']} of {own['triggered']}"
                row(file.name, ports, own["steps"], own["hotspots_per_step"], proven, seconds)
                holds.append(seconds < limit and own["best_replies"] == own["triggered"])
    verdict("every reply is proven, in a minute for matrices and in five for flows", all(holds))
