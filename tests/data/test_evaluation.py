import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.checking import port_faults
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, random_fabric, states
from tests.brute_force_checks import remapping_of_state


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("draw", [random_document, random_fabric])
def test_the_figures_and_the_coolest_circuits_agree_with_brute_force(seed, draw):
    data = draw(seed, racks=3 + seed % (3 if draw is random_document else 2), vms=3)
    pod, best = from_document(data), {}
    for state in states(data):
        after = evaluate(pod, remapping := remapping_of_state(pod, state))
        assert (after.fits, after.hotspots) == (True, state.hotspots)
        assert after.latency == pytest.approx(state.latency)
        rank = state.hotspots, sum(set(old) not in state.circuits for old in data["circuits"])
        best[tuple(remapping.rack_of)] = min(rank, best.get(tuple(remapping.rack_of), rank))
    evaluator = Task(pod, SolveOptions(), Clock()).evaluator
    for placement, rank in best.items():
        found = evaluator.coolest(np.array(placement))
        assert port_faults(pod, found.pairing) == []
        assert (evaluate(pod, found).hotspots, found.pairing.missing(pod.columns.circuits)) == rank


@pytest.mark.parametrize("strategy", ["exact", "enumerate", "search", "approx"])
def test_circuits_stay_where_changing_them_gains_nothing(strategy):
    circuits = [["r0", "r3"], ["r1", "r2"]]
    data = random_document(3, racks=4, vms=5) | {"links": [], "circuits": circuits}
    plan = bv.solve(from_document(data), strategy)
    assert plan.migrations
    assert sorted(map(sorted, plan.circuits)) == circuits
