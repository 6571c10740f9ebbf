"""A rule added to the object, against the same rule as `customize=`. Each run is a process."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, measure, row, verdict

RUN = """
import sys, bilevel_vnt as bv
from tests import sample_changes
file, way, name = sys.argv[1:]
pod, change = bv.load(file), getattr(sample_changes, name)
if way == "object":
    change(model := bv.build_model(pod))
plan = bv.solve(model, "search") if way == "object" else bv.solve(pod, "search", customize=change)
plan.save(f"{file}.{way}")
"""


def run():
    header("racks", "change", "same plan", "seconds", "as an object", "MB", "as an object")
    holds = []
    with TemporaryDirectory() as folder:
        for racks in (16, 32, 64, 128):
            bv.save(crowded_pod(racks, 1700), file := Path(folder, "pod.json"))
            for name in ("first_two_apart", "few_teardowns", "priced_migrations"):
                ways = "function", "object"
                base, ours = (measure([sys.executable, "-c", RUN, file, way, name]) for way in ways)
                plans = [json.loads(Path(f"{file}.{way}").read_text()) for way in ways]
                same = all(plans[0][key] == plans[1][key] for key in ("migrations", "circuits"))
                row(racks, name, same, base.seconds, ours.seconds, base.megabytes, ours.megabytes)
                in_time = ours.seconds <= 2 * base.seconds + 1
                holds.append(same and in_time and ours.megabytes <= 1.5 * base.megabytes)
    verdict("the same plan, in twice the time plus a second, in 1.5 times the memory", all(holds))
