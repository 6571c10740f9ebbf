"""Whole commands on one pod of 1,888 hosts with a limit of 5 s, and `level` on a real cluster."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from bilevel_vnt.data.fullness import fullest
from tests.benchmarks.harness import header, measure, row, verdict
from tests.clusters import cluster
from tests.support import case, find_case

LIMIT = 5


def large_pod():
    bv.rebalance(cluster(12, 0), "search", customize="level")  # compiles it, if need be
    bv.solve(
        cluster(12, 0).replace(racks={"h0": {"drain": True}}),
        "search",
        customize=["drain", "level"],
    )
    header("command", "seconds", "MB", "exit code")
    with TemporaryDirectory() as folder:
        file, plan, other = (Path(folder, name) for name in ("pod.json", "plan.json", "other.json"))
        bv.save(cluster(1888, 0).replace(racks={"h0": {"drain": True}}), file)
        limited, usages = ("--time-limit", LIMIT, "-o", plan), []
        level = "--model", "drain", "--model", "level"
        for name, words in {
            "frontier": ("frontier", file, *limited),
            "solve with drain": ("solve", file, "--model", "drain", *limited),
            "solve with level": ("solve", file, *level, *limited),
            "rebalance with level": ("rebalance", file, *level, *limited),
            "rebalance": ("rebalance", file, *limited),
            "check --reply": ("check", file, plan, "--reply", "--time-limit", LIMIT),
            "report": ("report", file, plan),
            "apply": ("apply", file, plan, "-o", other),
        }.items():
            usages.append(used := measure([sys.executable, "-m", "bilevel_vnt", *words]))
            row(name, used.seconds, used.megabytes, used.exit_code)
    holds = all(used.seconds <= 2 * LIMIT and used.megabytes < 1000 for used in usages)
    verdict("each ends within 5 s of its limit, imports included, in less than 1 GB", holds)


def real_cluster():
    real = case("vmr-drain")
    three = real.replace(racks={rack: {"drain": True} for rack in ("pm_1", "pm_2")})
    header("task", "status", "moves", "racks above 99%", "fullest", "schedule", "seconds")
    for name, command, pod, rules in (
        ("drain 1 host", bv.solve, real, ["drain", "level"]),
        ("drain 3 hosts", bv.solve, three, ["drain", "level"]),
        ("rebalance", bv.rebalance, real, ["level"]),
    ):
        (plan,) = command(pod, customize=rules, time_limit=30).pods
        full = [
            sum(getattr(r, f) > 0.99 for r in plan.racks)
            for f in ("utilisation_before", "utilisation")
        ]
        figures = plan.status, len(plan.migrations), f"{full[0]} → {full[1]}", str(fullest([plan]))
        row(name, *figures, plan.schedule.status, plan.seconds)


def run():
    large_pod()
    if find_case("vmr-drain"):
        real_cluster()
