import json
from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import bilevel_vnt as bv
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.experiments.generator import virtual_networks
from bilevel_vnt.experiments.generator.datacenter import draw_datacenter
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.generator.embedding import DAMPING, embed, rack_grc, vm_grc
from bilevel_vnt.experiments.generator.networks import draw_networks


@cache
def large():
    return bv.generate(128, pods=4, seed=7)


@cache
def graphs():
    return virtual_networks(large())


def use(instance, rack_of=None):
    c = instance.columns
    return rack_loads(instance, c.home if rack_of is None else rack_of) / c.capacity


def assert_uniform(values, low, high):
    values = np.array(values)
    assert (values == values.round()).all()
    assert low <= values.min() <= low + (high - low) / 50
    assert high >= values.max() >= high - (high - low) / 50
    spread = values + np.random.default_rng(0).random(len(values))
    assert stats.kstest(spread, stats.uniform(low, high + 1 - low).cdf).pvalue > 0.001


def test_a_fat_tree_has_the_papers_pods_and_capacities():
    instance = bv.generate(8)
    assert [len(pod.racks) for pod in instance.pods.values()] == [8] * 4
    figures = {(r.cpu, r.memory, r.io, r.eps) for r in instance.racks.values()}
    assert figures == {(800, 1024, 8000, 4000)}
    assert (instance.thresholds.it, instance.thresholds.bandwidth) == (0.7, 0.7)
    assert sorted(rack for pair in instance.circuits for rack in pair) == sorted(instance.racks)


@pytest.mark.parametrize(
    ("kind", "cpu", "memory", "bandwidth"), [("it", 64, 128, 1000), ("io", 12, 96, 2500)]
)
def test_demands_are_uniform_in_the_ranges_of_their_kind(kind, cpu, memory, bandwidth):
    chosen = [graph for name, graph in graphs().items() if name.endswith(kind)]
    assert_uniform([value for g in chosen for _, value in g.nodes(data="cpu")], 1, cpu)
    assert_uniform([value for g in chosen for _, value in g.nodes(data="memory")], 1, memory)
    assert_uniform([value for g in chosen for *_, value in g.edges(data="bandwidth")], 1, bandwidth)


def test_sizes_and_migration_bandwidths_are_uniform():
    assert_uniform(large().columns.size, 10_000, 40_000)
    assert_uniform(large().columns.migration_out, 32_000, 64_000)
    assert_uniform(large().columns.migration_in, 32_000, 64_000)


def test_networks_are_connected_graphs_of_2_to_20_vms_at_connectivity_03():
    sizes = [len(graph) for graph in graphs().values()]
    assert_uniform(sizes, 2, 20)
    assert all(nx.is_weakly_connected(graph) for graph in graphs().values())
    assert sum(graph.size() for graph in graphs().values()) == len(large().links)
    densities = [nx.density(g.to_undirected()) for g in graphs().values() if len(g) >= 7]
    assert np.mean(densities) == pytest.approx(0.3, abs=0.005)
    assert np.mean(large().columns.source < large().columns.target) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("mix", "share"), [((1, 1), 0.5), ((4, 1), 0.8), ((1, 4), 0.2), ((0, 1), 0)]
)
def test_mix_is_the_ratio_of_networks(mix, share):
    names = set(bv.generate(128, pods=3, mix=mix).columns.vnts)
    assert np.mean([name.endswith("it") for name in names]) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("load", [0.3, 0.6, 0.85])
def test_load_is_the_mean_use_of_the_scarcest_resource(load):
    used = use(bv.generate(64, pods=2, load=load, skew=0))
    assert used.mean(axis=0).max() == pytest.approx(load, abs=0.02)


@pytest.mark.parametrize(("skew", "racks"), [(0, 0), (0.001, 1), (0.1, 13), (0.25, 32)])
def test_skew_is_the_share_of_overfilled_racks(skew, racks):
    fullest = use(bv.generate(128, pods=1, skew=skew)).max(axis=1)
    assert (fullest > 1).sum() == racks
    assert fullest.max() < 1.35


@pytest.mark.parametrize("k", [2, 4, 6, 8, 10, 16, 32])
def test_each_default_pod_overflows_and_has_a_placement_that_fits(k):
    for seed in range(60 // k):
        drawn = draw_datacenter(Design.of(k, min(2, k // 2)), seed)
        assert all(use(pod).max() > 1 for pod in drawn.instance.pods.values())
        assert use(drawn.instance, drawn.witness).max() <= 1
        assert (drawn.witness // k == drawn.instance.columns.home // k).all()


@pytest.mark.parametrize("k", [2, 4, 8, 32])
def test_a_full_pod_still_has_a_placement_that_fits(k):
    for seed in range(4):
        drawn = draw_datacenter(Design.of(k, 1, load=1, skew=0), seed)
        assert use(drawn.instance, drawn.witness).max() <= 1


def test_a_solver_agrees_that_a_remapping_is_needed_and_exists():
    for seed in range(3):
        plan = bv.solve(bv.generate(2, seed=seed), "enumerate")
        assert plan.status == "optimal"
        assert plan.migrations


def test_a_seed_fixes_each_pod_however_many_there_are():
    assert bv.generate(8, seed=3) == bv.generate(8, seed=3)
    alone = bv.generate(8, pods=1, seed=3).columns
    assert alone.same_as(bv.generate(8, seed=3).pods["p0"].columns)
    assert not alone.same_as(bv.generate(8, pods=1, seed=4).columns)


def test_the_grc_of_a_vm_is_its_personalised_pagerank():
    rng = np.random.default_rng(1)
    networks = draw_networks(20, 0.5, rng)
    demands = networks.draw_demands(rng)
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        zip(networks.source, networks.target, demands.bandwidth, strict=True)
    )
    grc = vm_grc(networks, demands)
    for vms in nx.connected_components(graph):
        shares = {vm: demands.cpu[vm] for vm in vms}
        rank = nx.pagerank(graph.subgraph(vms), DAMPING, shares, max_iter=500, tol=1e-10)
        assert grc[list(rank)] == pytest.approx(list(rank.values()), abs=1e-4)


def test_the_grc_of_a_rack_is_its_pagerank_in_a_star():
    free = np.random.default_rng(2).random((6, 4))
    star = nx.Graph()
    star.add_weighted_edges_from((rack, "switch", free[rack, 2:].min()) for rack in range(6))
    shares = dict(enumerate(free[:, :2].min(axis=1)))
    rank = nx.pagerank(star, DAMPING, shares, max_iter=500, tol=1e-12)
    assert rack_grc(free) == pytest.approx([rank[rack] for rack in range(6)])


def test_the_embedding_fits_is_balanced_and_spreads_each_network():
    design, rng = Design.of(64, load=0.6), np.random.default_rng(3)
    networks = draw_networks(200, 0.5, rng)
    demands = networks.draw_demands(rng)
    rack_of = embed(networks, demands, design.capacity, 64, design.budget)
    placed = rack_of >= 0
    io = networks.by_resource(demands)[placed, 2]
    embedded = np.bincount(rack_of[placed], io)
    at_random = np.bincount(rng.integers(64, size=placed.sum()), io)
    assert embedded.max() <= design.capacity[2]
    assert embedded.std() < at_random.std() / 2
    assert len(set(zip(networks.network_of[placed], rack_of[placed], strict=True))) == placed.sum()


def test_graphs_sum_repeated_links_and_leave_out_those_between_networks(tmp_path):
    vms = [{"id": vm, "rack": "r", "cpu": 1, "memory": 2} for vm in "abcd"]
    for vm, vnt in zip(vms, ["x", "x", "y"], strict=False):
        vm["vnt"] = vnt
    links = [{"source": s, "target": t, "bandwidth": 3} for s, t in ["ab", "ab", "ac", "da", "ad"]]
    rack = {"id": "r", "cpu": 9, "memory": 9, "io": 99, "eps": 9}
    (tmp_path / "i.json").write_text(json.dumps({"racks": [rack], "vms": vms, "links": links}))
    found = virtual_networks(bv.load(tmp_path / "i.json"))
    assert {name: list(graph) for name, graph in found.items()} == {"x": ["a", "b"], "y": ["c"]}
    assert list(found["x"].edges(data="bandwidth")) == [("a", "b", 6)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 5}, "even k"),
        ({"k": 0}, "k must be"),
        ({"k": 4.0}, "k must be"),
        ({"k": 10**400}, "smaller k"),
        ({"k": 2000}, "smaller k"),
        ({"k": 4, "pods": 3}, "at most 2 pods"),
        ({"k": 4, "load": 50}, "share of capacity"),
        ({"k": 4, "load": float("nan")}, "share of capacity"),
        ({"k": 4, "skew": 0.9}, "below the load"),
        ({"k": 4, "mix": (0, 0)}, "ratio"),
        ({"k": 4, "mix": "4:1"}, "ratio"),
        ({"k": 4, "seed": -1}, "seed must be"),
        ({"k": 2, "load": 0.02, "skew": 0.01}, "too low"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(bv.InputError, match=message):
        bv.generate(**arguments)


def test_the_command_writes_what_the_function_returns(cli, tmp_path):
    arguments = ["--k", 8, "--pods", 2, "--mix", "4:1", "--load", 0.7, "--skew", 0.25, "--seed", 5]
    done = cli("generate", *arguments, "--output", tmp_path / "dc.json")
    assert (done.returncode, done.stderr) == (0, "")
    instance = bv.load(tmp_path / "dc.json")
    assert instance == bv.generate(8, pods=2, mix=(4, 1), load=0.7, skew=0.25, seed=5)
    assert instance == bv.generate(**instance.attributes["generator"])
    assert f"{(use(instance).max(axis=1) > 1).sum()} racks overloaded" in done.stdout
