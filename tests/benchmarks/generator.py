"""Generating and writing a whole 128-ray datacenter, against `json.load` of the result."""

import json
import tempfile
from pathlib import Path

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, timed, verdict

KINDS = {"skewed (default)": {}, "evenly full": {"load": 0.85, "skew": 0}}
REPEATS = 3


def measured(options, path):
    generating, instance = timed(bv.generate, 128, **options)
    writing, _ = timed(bv.save, instance, path)
    with path.open() as file:
        reading, document = timed(json.load, file)
    return len(document["vms"]), generating, writing, reading


def run():
    header("k = 128", "VMs", "generate (s)", "write (s)", "json.load (s)", "ratio")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, options in KINDS.items():
            repeats = [measured(options, Path(folder) / "dc.json") for _ in range(REPEATS)]
            vms, generating, writing, reading = map(min, zip(*repeats, strict=True))
            ratios.append((generating + writing) / reading)
            row(kind, f"{vms:,}", generating, writing, reading, ratios[-1])
    verdict("generating and writing take at most 5 times json.load", max(ratios) <= 5)
