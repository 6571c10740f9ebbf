import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import best_pairing
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, states


@pytest.mark.parametrize("seed", range(15))
def test_evaluation_and_matching_agree_with_brute_force(seed):
    data = random_document(seed, racks=3 + seed % 3, vms=3)
    pod, fewest = from_document(data), {}
    index = pod.columns.rack_index
    for state in states(data):
        rack_of = tuple(index[state.place[vm]] for vm in pod.vms)
        partner = np.array([index.get(state.partner.get(rack), NOBODY) for rack in pod.racks])
        after = evaluate(pod, Remapping(np.array(rack_of), partner))
        assert (after.fits, after.hotspots) == (True, state.hotspots)
        assert after.latency == pytest.approx(state.latency)
        fewest[rack_of] = min(state.hotspots, fewest.get(rack_of, 99))
    for placement, hotspots in fewest.items():
        rack_of = np.array(placement)
        assert evaluate(pod, Remapping(rack_of, best_pairing(pod, rack_of))).hotspots == hotspots


@pytest.mark.parametrize("strategy", ["exact", "enumerate", "search", "approx"])
def test_circuits_stay_where_changing_them_gains_nothing(strategy):
    circuits = [["r0", "r3"], ["r1", "r2"]]
    data = random_document(3, racks=4, vms=5) | {"links": [], "circuits": circuits}
    plan = bv.solve(from_document(data), strategy)
    assert plan.migrations
    assert sorted(map(sorted, plan.circuits)) == circuits
