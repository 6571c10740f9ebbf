"""The paper's algorithms as printed: the same LP, and none of our improvements."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import open_chosen_backend
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.heuristics.as_published.relaxation import Relaxation, big_w
from bilevel_vnt.heuristics.as_published.selection import made_to_fit, pack, select
from bilevel_vnt.matrix.compiling import compile_plain
from tests.brute_force import bilevel_optimum, random_document
from tests.brute_force_checks import assert_keeps_the_rules, instance_of

STRATEGIES = ["paper-approx", "paper-single-level", "paper-cpu-balance"]
HIGHS = open_chosen_backend(SolveOptions())


def printed_lp(pod):
    """The Pyomo model of Eqs. 5–16 with one W for Eqs. 13–15, and with Eq. 24."""
    model = bv.build_model(pod, formulation="paper")
    f, w, links = model.follower, big_w(pod), {}
    for link in pod.links:
        links[link.source, link.target] = links.get((link.source, link.target), 0) + link.bandwidth
    for name in ("uplink_hotspot", "downlink_hotspot", "it_hotspot"):
        f.component(name).deactivate()
    f.printed = pyo.ConstraintList()
    for r, rack in pod.racks.items():
        others = [s for s in pod.racks if s != r]
        for kind, pairs in (
            ("uplink", [(r, s) for s in others]),
            ("downlink", [(s, r) for s in others]),
        ):
            load = sum(
                b * f.switched[(*ends, *pair)] for ends, b in links.items() for pair in pairs
            )
            f.printed.add(w * f.hot[r, kind] >= load - pod.thresholds.bandwidth * rack.eps)
        for name in ("cpu", "memory"):
            limit = pod.thresholds.it * getattr(rack, name)
            f.printed.add(w * f.hot[r, "it"] >= f.load[r, name] - limit)
        for s in others:
            for ends in links:
                f.printed.add(f.optical[(*ends, r, s)] <= f.circuit[r, s])
    return model


@pytest.mark.parametrize("seed", range(4))
def test_the_lp_has_the_value_of_the_printed_one(seed):
    pod = bv.generate(4, pods=1, load=0.75, skew=0.25, seed=seed)
    picked = select(pod, 1.0, 0.1, Clock()).picked
    pod = replace(pod, thresholds=Thresholds(it=0.3, bandwidth=0.02))
    relaxation = Relaxation(pod, picked, must_leave=True)
    ours = HIGHS.solve(relaxation.minimising((relaxation.add_hotspots(), 1.0)), Clock())

    model = printed_lp(pod)
    for vm, leaves in zip(pod.vms, picked.tolist(), strict=True):
        model.stays[vm].fix(1 - leaves)
    flat = pyo.ConcreteModel()
    flat.objective = pyo.Objective(expr=model.follower.hotspots)
    flat.rows = pyo.ConstraintList()
    for row in model.follower.component_data_objects(pyo.Constraint, active=True):
        flat.rows.add(row.expr)
    milp, _ = compile_plain(flat, Clock(), part_of_a_model=True)
    printed = HIGHS.solve(milp.relaxed(), Clock())
    assert ours.objective == pytest.approx(printed.objective, abs=1e-6)
    assert 0 < ours.objective < 12


def test_algorithm_3_drops_every_vm_after_the_first_that_does_not_fit():
    demand = np.array([[4.0, 0, 0, 0], [9, 0, 0, 0], [7, 0, 0, 0], [1, 0, 0, 0]])
    keep = made_to_fit(np.array([True, False, True, True]), demand, np.full(4, 10.0))
    assert keep.tolist() == [True, False, False, False]


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_4_brackets_the_best_selection(seed):
    rng = np.random.default_rng(seed)
    size, demand = rng.uniform(1, 4, 8), rng.uniform(0, 10, (8, 4))
    limit = demand.sum(axis=0) * rng.uniform(0.6, 1.1, 4)
    subsets = np.arange(256)[:, None] >> np.arange(8) & 1
    best = (subsets @ size)[(subsets @ demand <= limit).all(axis=1)].max()
    packing = pack(size, demand, limit, gap=0.0)
    assert (packing.keep @ demand <= limit).all()
    assert max(packing.lower) == pytest.approx(size @ packing.keep)
    assert packing.lower[-1] <= best + 1e-9 and best <= packing.upper[-1] + 1e-9


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_it_ends_with_a_plan_wherever_there_is_one(strategy):
    for seed in range(12):
        data = random_document(seed, 3 + seed % 2, 5)
        plan = bv.solve(instance_of(data), strategy, options={"draws": 5})
        assert plan.status.has_remapping == (bilevel_optimum(data) is not None)
        if plan.status.has_remapping:
            assert_keeps_the_rules(data, plan, {"leader_rule": bool, "follower_rule": bool})
            assert (
                plan.pods[0].follower_bound is None or plan.pods[0].follower_bound <= plan.hotspots
            )


def test_the_drawn_circuits_are_not_improved_and_a_seed_repeats_them():
    pod = bv.generate(16, pods=1, seed=2)
    plan, again = (bv.solve(pod, "paper-approx", options={"candidates": 1}) for _ in range(2))
    assert (plan.migrations, plan.circuits) == (again.migrations, again.circuits)
    matched = with_cool_pairing(pod, remapping_of(pod, plan).rack_of)
    assert evaluate(pod, matched).hotspots < plan.hotspots


def test_any_rack_of_an_odd_number_can_be_the_one_without_a_partner():
    vms = [("x", "r1", 60, 1), ("y", "r1", 60, 2), ("z", "r2", 50, 1)]
    racks = [{"id": f"r{n}", "cpu": 100, "memory": 9, "io": 9, "eps": 1} for n in range(3)]
    records = [dict(zip(("id", "rack", "cpu", "memory"), vm, strict=True)) for vm in vms]
    plan = bv.solve(bv.from_records(racks, records, [("y", "z", 5)]), "paper-approx")
    assert (plan.circuits, plan.hotspots) == ([("r1", "r2")], 0)
