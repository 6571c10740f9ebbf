import math
from decimal import Decimal
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import bilevel_vnt as bv
from tests.io.samples import SAMPLE, sample


def rest_of(document):
    return {key: document[key] for key in ("circuits", "rack_defaults", "thresholds", "name")}


def test_plain_records():
    document = sample()
    vms = [
        {
            "ID": "web",
            "rack": np.str_("r1"),
            "cpu": Decimal("1.5"),
            "memory": np.int64(32),
            "size": "1500",
            "weight": math.nan,
        },
        {"id": "café", "rack": "r2", "cpu": 2, "memory": 48, "weight": np.float32(2.5)},
        {"id": "007", "rack": "r3", "cpu": 3, "memory": 64, "weight": None, "vnt": math.nan},
    ]
    racks = {rack.pop("id"): rack for rack in document["racks"]}
    assert bv.from_records(racks, iter(vms), [("web", "café", 220)], **rest_of(document)) == SAMPLE


def test_an_instances_own_records_rebuild_it():
    options = {"circuits": SAMPLE.circuits, "thresholds": SAMPLE.thresholds, "name": SAMPLE.name}
    assert bv.from_records(SAMPLE.racks, SAMPLE.vms.values(), SAMPLE.links, **options) == SAMPLE


def test_the_empty_cells_of_a_data_frame_are_absent():
    row = {"id": "a", "rack": "r1", "cpu": 1, "memory": 8, "size": math.nan, "note": math.nan}
    frame = SimpleNamespace(columns=list(row), to_dict=lambda orient: {"records": [row]}[orient])
    vm = bv.from_records(SAMPLE.racks, frame).vms["a"]
    assert (vm.size, vm.attributes) == (8, {})


def test_the_callers_data_is_copied():
    own = {"tags": ["a"]}
    instance = bv.from_records(SAMPLE.racks, [], attributes=own)
    own["tags"].append("b")
    assert instance.attributes == {"tags": ["a"]}


def test_records_are_validated():
    loop = {}
    loop["a"] = loop["b"] = loop
    vms = [
        {"id": "a", "rack": "r11", "cpu": math.nan, "memory": 1, "what": object()},
        {"id": "b", "rack": "r1", "cpu": 1, "memory": 1, "x": 1, "attributes": {"x": 2}},
        "c",
    ]
    with pytest.raises(bv.InputError) as caught:
        bv.from_records(SAMPLE.racks, vms, 5, attributes=loop)
    for part in (
        "vms[0].rack (VM 'a'): unknown rack 'r11' (did you mean 'r1'?)",
        "vms[0].cpu (VM 'a'): must be a finite number",
        "vms[0].attributes.what (VM 'a'): JSON cannot hold a value of type object",
        "vms[1] (VM 'b'): unknown key 'x'",
        "vms[2]: must be an object, not 'c'",
        "links: must be a list, not 5",
        "attributes: nested deeper",
    ):
        assert part in str(caught.value)


def graph_of(kind, document):
    graph = kind()
    graph.add_nodes_from((vm.pop("id"), vm) for vm in document["vms"])
    graph.add_edge("web", "café", bandwidth=220)
    return graph


def test_graphs():
    document = sample()
    graph = graph_of(nx.MultiDiGraph, document)
    assert bv.from_graph(graph, document["racks"], **rest_of(document)) == SAMPLE
    graph.add_edge("web", "café", bandwidth=1, tier="gold")
    links = bv.from_graph(graph, SAMPLE.racks).links
    assert [(link.bandwidth, link.attributes) for link in links] == [
        (220, {}),
        (1, {"tier": "gold"}),
    ]
    graph.add_edge("web", "ghost")
    with pytest.raises(bv.InputError, match=r"\(VM 'ghost'\): is missing"):
        bv.from_graph(graph, SAMPLE.racks)


def test_a_direction_is_not_guessed():
    with pytest.raises(bv.InputError, match="to_directed"):
        bv.from_graph(graph_of(nx.Graph, sample()), SAMPLE.racks)
