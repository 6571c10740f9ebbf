"""Whole commands with a limit of 2 s, on 400 hosts with 700 groups of three VMs."""

import random
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bilevel_vnt as bv
from tests.benchmarks.harness import header, measure, row, verdict
from tests.clusters import cluster

LIMIT, HOSTS, GROUPS = 2, 400, 700
BY_HAND = """
import pyomo.environ as pyo
import bilevel_vnt as bv

def customize(model):
    f, groups = model.follower, bv.Attributes(model).groups("apart")
    f.apart = pyo.Constraint(
        list(groups), model.racks, rule=lambda f, g, r: sum(f.place[vm, r] for vm in groups[g]) <= 1
    )
"""


def with_groups():
    pod = cluster(HOSTS, 0)
    members = random.Random(0).sample(list(pod.vms), 3 * GROUPS)
    names = {vm: f"g{number // 3}" for number, vm in enumerate(members)}
    return pod.replace(vms={vm: {"apart": name, "spread": name} for vm, name in names.items()})


def run():
    bv.rebalance(cluster(12, 0), "search")  # compiles it, if need be
    header("rule", "status", "seconds", "with imports", "MB")
    with TemporaryDirectory() as folder:
        file, plan, by_hand = (Path(folder, name) for name in ("pod.json", "plan.json", "rule.py"))
        bv.save(with_groups(), file)
        by_hand.write_text(BY_HAND)
        shares = []
        for rule in ("keep_apart", "spread", by_hand):
            words = "rebalance", file, "--model", rule, "--time-limit", LIMIT, "-o", plan
            used, made = measure([sys.executable, "-m", "bilevel_vnt", *words]), bv.load_plan(plan)
            row(Path(rule).name, made.status, made.seconds, used.seconds, used.megabytes)
            shares.append(made.seconds / LIMIT)
    verdict(f"each takes at most 2.5 times its limit ({max(shares):.2f})", max(shares) <= 2.5)
