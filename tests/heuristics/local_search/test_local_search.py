import networkx as nx
import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import port_relief
from bilevel_vnt.heuristics.local_search.local_search import LocalSearch
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document
from tests.support import FEASIBLE, LARGE, case, expected, figures, slow_among


def assert_no_move_improves(pod, remapping):
    now = evaluate(pod, remapping)
    home, racks = pod.columns.home, len(pod.racks)
    for vm in np.flatnonzero(remapping.rack_of != home):
        for rack in set(range(racks)) - {home[vm]}:
            rack_of = remapping.rack_of.copy()
            rack_of[vm] = rack
            then = evaluate(pod, Remapping(rack_of, remapping.pairing))
            if then.fits:
                assert (then.hotspots, then.latency * (1 + 1e-9)) >= (now.hotspots, now.latency)


def assert_no_pairing_improves(pod, remapping):
    """By another library's matching than the product uses."""
    relief = port_relief(pod, remapping.rack_of)
    excess = relief.excess[:, :, None]
    cooled = ((excess > 0) & (relief.carried >= excess)).sum(axis=1)
    graph = nx.from_numpy_array(cooled + cooled.T)
    most = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
    assert cooled[remapping.pairing.matrix].sum() == most


@pytest.mark.slow
def test_the_local_search_alone_finds_most_optima():
    def found(pod):
        search = LocalSearch(Task(pod, SolveOptions(), Clock()), prove=False)
        return figures(describe(pod, search.run(effort=12).remapping, "search"))

    hits = [found(case(name)) == expected(name) for name in FEASIBLE]
    assert sum(hits) >= 0.8 * len(hits)


@pytest.mark.parametrize("name", [*LARGE, "m3-16-racks"])
@pytest.mark.sampled("name")
def test_no_single_move_and_no_pairing_improves_a_reply(name):
    instance = case(name)
    plan = bv.solve(instance, "search")
    assert bv.check(instance, plan) == []
    assert plan.latency_bound <= plan.latency
    for pod in instance.pods.values():
        assert_no_move_improves(pod, remapping_of(pod, plan))
        assert_no_pairing_improves(pod, remapping_of(pod, plan))


@pytest.mark.parametrize("seed", slow_among(range(6), range(2, 6)))
def test_replies_are_locally_best_on_an_odd_number_of_uneven_racks(seed):
    data = random_document(seed, racks=13, vms=60)
    for rack in data["racks"]:
        rack["io"] *= 3
    pod = from_document(data)
    plan = bv.solve(pod, "search")
    assert_no_move_improves(pod, remapping_of(pod, plan))
    assert_no_pairing_improves(pod, remapping_of(pod, plan))


@pytest.mark.slow
def test_racks_that_are_98_percent_full_get_a_plan():
    rng, racks, vms = np.random.default_rng(0), 16, []
    for rack in range(racks):  # each rack's VMs fit it, but a third start elsewhere
        for cpu, memory in 98 * rng.dirichlet([3] * 10, size=2).T:
            home = rack if rng.random() < 0.7 else rng.integers(racks)
            vms.append({"id": f"v{len(vms)}", "rack": f"r{home}", "cpu": cpu, "memory": memory})
    capacity = {"cpu": 100, "memory": 100, "io": 1, "eps": 1}
    pod = bv.from_records(racks=[capacity | {"id": f"r{n}"} for n in range(racks)], vms=vms)
    assert bv.solve(pod, "search", options={"effort": 1}).status == "feasible"
