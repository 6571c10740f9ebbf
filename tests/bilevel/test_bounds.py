import numpy as np
import pytest

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.bounds import hotspot_bound, latency_bound
from bilevel_vnt.bilevel.pair_bound import pair_bound
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, states


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_bounds_hold_for_every_remapping(seed):
    data = random_document(seed, racks=3 + seed % 2, vms=5)
    pod, everything = from_document(data), list(states(data))
    assert latency_bound(PlacementRules.none(pod), 1000.0) <= min(
        (s.latency for s in everything), default=1000.0
    )
    fewest = {}
    for state in everything:
        fewest[state.moved] = min(state.hotspots, fewest.get(state.moved, 99))
    for moved, hotspots in fewest.items():
        assert hotspot_bound(pod, np.array([vm in moved for vm in pod.vms])) <= hotspots


def test_the_latency_bound_is_met_where_one_vm_must_leave():
    rack = {"cpu": 10, "memory": 99, "io": 1, "eps": 2}
    vms = [{"id": f"v{size}", "rack": "a", "cpu": 6, "memory": size} for size in (8, 20)]
    pod = from_document({"racks": [rack | {"id": "a"}, rack | {"id": "b"}], "vms": vms})
    assert latency_bound(PlacementRules.none(pod), 10.0) == pytest.approx(4.0)


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_pair_bound_holds_for_every_remapping(seed):
    data = random_document(seed, racks=3 + seed % 2, vms=5)
    latencies = [state.latency for state in states(data)]
    if latencies:
        bound = pair_bound(
            PlacementRules.none(from_document(data)), 0.0, max(latencies), Budget(Clock())
        )
        assert bound <= min(latencies) * (1 + 1e-9)


def test_the_pair_bound_knows_that_a_vm_cannot_be_split():
    """The partners have room for 2 more in all, but not for a VM of 6."""
    rack = {"cpu": 10, "memory": 99, "io": 1, "eps": 2}
    vms = [{"id": f"v{n}", "rack": "aab"[n], "cpu": 6, "memory": 8 + n} for n in range(3)]
    racks = [rack | {"id": name} for name in "abc"]
    pod = from_document({"racks": racks, "vms": vms, "circuits": [["a", "b"]]})
    assert latency_bound(PlacementRules.none(pod), 10.0) == 0
    assert pair_bound(PlacementRules.none(pod), 0.0, 10.0, Budget(Clock())) == pytest.approx(4.0)
