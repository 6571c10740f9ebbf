"""A drained rack, 5% of the VMs pinned and three of each network apart, against no rules."""

from collections import defaultdict
from dataclasses import replace
from statistics import median

import numpy as np

import bilevel_vnt as bv
from tests.benchmarks.crowded_pods import crowded_pod
from tests.benchmarks.harness import header, row, verdict
from tests.support import ROOT, case, find_case


def as_rules():
    return [ROOT / "models" / f"{name}.py" for name in ("drain", "pin", "keep_apart")]


def drained(pod, rack):
    capacity = pod.columns.capacity.copy()
    capacity[pod.columns.rack_index[rack]] = 0
    return replace(pod, columns=replace(pod.columns, capacity=capacity))


def with_attributes(pod, seed):
    """The three VMs of a network start on three racks, where it has that many."""
    c, rng = pod.columns, np.random.default_rng(seed)
    rack, attributes, networks = int(rng.integers(len(c.rack_ids))), {}, defaultdict(dict)
    for vm in rng.permutation(len(c.vm_ids)).tolist():
        networks[c.vnts[vm]].setdefault(c.home[vm], vm)
        attributes[vm] = {"pinned": bool(c.home[vm] != rack and rng.random() < 0.05)}
    for network, by_rack in networks.items():
        for vm in list(by_rack.values())[:3]:
            attributes[vm]["apart"] = network
    columns = replace(c, vm_attributes=attributes, rack_attributes={rack: {"drain": True}})
    return replace(pod, columns=columns), c.rack_ids[rack]


def run():
    _search()
    _proofs()
    if find_case("vmr-drain"):
        _drains(case("vmr-drain"))


def _search():
    header(
        "pod", "seconds", "with rules", "latency", "with rules", "bound", "hot-spots", "with rules"
    )
    ratios = []
    for k in (32, 64, 128):
        for seed in range(1010, 1013 if k == 128 else 1030):
            pod, rack = with_attributes(crowded_pod(k, seed), seed)
            plans = (
                bv.solve(drained(pod, rack), "search"),
                bv.solve(pod, "search", customize=as_rules()),
            )
            seconds, latency, hot = (
                [getattr(p, f) for p in plans] for f in ("seconds", "latency", "hotspots")
            )
            row(pod.name, *seconds, *latency, plans[1].latency_bound, *hot)
            ratios.append([ours / base for base, ours in (seconds, latency, hot)])
    seconds, latency, hot = zip(*ratios, strict=True)
    verdict(f"at most 3 times as long (the most is {max(seconds):.2f})", max(seconds) <= 3)
    verdict(f"median latency at most 1.15 times ({median(latency):.2f})", median(latency) <= 1.15)
    verdict(f"median hot-spots at most 1.05 times ({median(hot):.2f})\n", median(hot) <= 1.05)


def _proofs():
    header("pod", "reply proven in 40 s", "latency", "bound")
    plans = []
    for k in (32, 64):
        pod, _ = with_attributes(crowded_pod(k, 1013), 1013)
        plans.append(plan := bv.solve(pod, customize=as_rules(), time_limit=40))
        row(pod.name, plan.reply_proven, plan.latency, plan.latency_bound)
    verdict("the default proves each reply", all(plan.reply_proven for plan in plans))


def _drains(cluster):
    c, ratios = cluster.columns, []
    for rack in range(0, len(c.rack_ids), 12):
        pod = replace(cluster, columns=replace(c, rack_attributes={rack: {"drain": True}}))
        by_rule = bv.solve(pod, "search", customize=as_rules()[0])
        by_capacity = bv.solve(drained(pod, c.rack_ids[rack]), "search")
        ratios.append(by_capacity.latency and (by_rule.latency or np.inf) / by_capacity.latency)
    worst = max(ratio for ratio in ratios if ratio is not None)
    verdict(f"{len(ratios)} drains by rule within 5% of zero capacity ({worst:.2f})", worst <= 1.05)
