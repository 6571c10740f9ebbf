"""`exact` against MibS 1.2, on the exported dense and conflict cases.

The targets are against its defaults. Branching on the leader first is shown beside them.
"""

import math
import re
import shutil
import subprocess
import time
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict
from tests.support import EXPECTED, case

CAP = 60.0  # seconds for MibS; without its answer, time and ratio are lower bounds
MIBS_GAP = 1e-4  # its default
NAMES = sorted(name for name in EXPECTED if name.startswith(("dense-", "conflict-")))


def time_mibs(instance, *settings):
    """Wall time, and the latency that it proved or else why it did not."""
    with TemporaryDirectory() as folder:
        bv.export(instance, Path(folder, "pod.mps"))
        command = ["mibs", "-Alps_instance", "pod.mps", "-MibS_auxiliaryInfoFile", "pod.aux"]
        command += settings
        started = time.perf_counter()
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=CAP)
        except subprocess.TimeoutExpired:
            return CAP, "out of time"
        seconds = time.perf_counter() - started
    if "Alps0208I" not in done.stdout:
        return seconds, "crashed"
    return seconds, float(re.search(r"had quality (\S+)", done.stdout)[1])


def time_exact(instance):
    """The best of three runs, after one that warms up."""
    plans = [bv.solve(instance, "exact") for _ in range(4)][1:]
    assert all(plan.status == "optimal" for plan in plans)
    return min(plan.seconds for plan in plans), plans[0].latency


def run():
    if shutil.which("mibs") is None:
        print("Skipped: there is no mibs on PATH.")
        return
    header("Case", "`exact`, s", "MibS, s", "Ratio", "MibS's answer", "Leader first, s")
    ratios, tuned_ratios, capped = {}, [], False
    for name in NAMES:
        ours, latency = time_exact(case(name))
        theirs, answer = time_mibs(case(name))
        ratios[name] = theirs / ours
        tuned, outcome = time_mibs(case(name), "-MibS_branchStrategy", "1")
        tuned_ratios.append(tuned / ours)
        tuned = f"> {tuned:.3g}" if isinstance(outcome, str) else tuned
        if isinstance(answer, str):
            capped = True
            row(name, ours, f"> {theirs:.3g}", f"> {ratios[name]:.0f}", answer, tuned)
        else:
            same = math.isclose(latency, answer, rel_tol=MIBS_GAP, abs_tol=1e-6)
            answer = "same latency" if same else f"latency {answer}"
            row(name, ours, theirs, ratios[name], answer, tuned)

    print(f"\nAgainst leader first, the geometric mean is {geometric_mean(tuned_ratios):.1f}.")
    mean, worst = geometric_mean(ratios.values()), min(ratios, key=ratios.get)
    shown = f"{'over ' if capped else ''}{mean:.1f}"
    verdict(f"at least 100 times as fast as MibS in the geometric mean ({shown})", mean >= 100)
    verdict(
        f"slower on no case (the lowest ratio is {ratios[worst]:.2f}, on {worst})",
        ratios[worst] >= 1,
    )
