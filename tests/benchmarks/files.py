"""Loading and saving a 128-ray datacenter, against `json.load` of the same file.

Each figure is the least of three fresh processes: CPU seconds and peak memory, without imports.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict

PROBE = """
import json, sys, time
from bilevel_vnt import load, save
path = sys.argv[1]
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3
{setup}
memory, started = peak(), time.process_time()
result = {work}
print(time.process_time() - started, peak() - memory)
"""


def probe(path, work, setup="", repeats=3):
    command = [sys.executable, "-c", PROBE.format(setup=setup, work=work), str(path)]
    outputs = [subprocess.check_output(command, text=True) for _ in range(repeats)]
    return min(tuple(map(float, output.split())) for output in outputs)


def run():
    with tempfile.TemporaryDirectory() as scratch:
        saved, indented = Path(scratch, "saved.json"), Path(scratch, "indented.json")
        bv.save(bv.generate(128), saved)
        with indented.open("w") as file:
            json.dump(json.loads(saved.read_bytes()), file, indent=2)
        header("file", "MB", "json.load s", "load s", "json.load MB", "load MB")
        figures = {}
        for path in (saved, indented):
            theirs, ours = probe(path, "json.load(open(path))"), probe(path, "load(path)")
            figures[path] = theirs, ours
            row(path.stem, path.stat().st_size / 1e6, theirs[0], ours[0], theirs[1], ours[1])
        saving, _ = probe(saved, "save(instance, path)", "instance = load(path)")
        print(f"\nSaving as JSON: {saving:.2f} s")
    pairs = figures.values()
    verdict("load takes at most 1.1 × json.load", all(o[0] <= 1.1 * t[0] for t, o in pairs))
    verdict("load takes less memory than json.load", all(o[1] < t[1] for t, o in pairs))
    verdict("save takes at most 1.5 × json.load", saving <= 1.5 * figures[saved][0][0])
