import networkx as nx
import pandas as pd
import pytest

import bilevel_vnt as bv
from tests.io.samples import SAMPLE
from tests.support import SHOP, case, tiny_pod

RULED = bv.load(SHOP.with_name("shop-rules.json"))
ODD = RULED.replace(vms={"web": {"attributes": {"cpu": "x", "n": 1, "tags": {"a": [1]}}}})
INSTANCES = [SAMPLE, RULED, ODD, case("fat-tree-8-three-pods"), tiny_pod([])]


@pytest.mark.parametrize("instance", INSTANCES)
def test_an_instance_survives_frames_and_a_graph(instance):
    frames = instance.to_frames()
    assert bv.from_records(**frames) == instance
    indexed = {name: frames[name].set_index("id") for name in ("racks", "vms")}
    indexed["links"] = frames["links"].set_index(["source", "target"])
    assert bv.from_records(**frames | indexed) == instance
    assert bv.from_graph(instance.to_graph(), instance.racks) == instance


def test_an_edited_frame_gives_an_edited_instance():
    frames = RULED.to_frames()
    frames["racks"].loc[frames["racks"]["id"] == "r1", "cpu"] = 120
    assert bv.from_records(**frames) == RULED.replace(racks={"r1": {"cpu": 120}})
    assert (
        bv.from_records(RULED.racks, pd.DataFrame(RULED.vms.values()).set_index("id")).vms
        == RULED.vms
    )


def test_virtual_networks_keep_each_vm_whole():
    graph = nx.compose_all(bv.virtual_networks(RULED).values())
    assert bv.from_graph(graph, RULED.racks).vms == RULED.vms


def test_a_plan_s_frames_agree_with_the_instance():
    shop = bv.load(SHOP)
    plan = bv.solve(shop)
    frames, after = plan.to_frames(), bv.apply(shop, plan).to_frames()["vms"]
    racks = frames["racks"].set_index("rack")
    assert racks["cpu"].to_dict() == after.groupby("rack")["cpu"].sum().to_dict()
    assert (racks["utilisation_before"].max(), racks["hotspots"].sum()) == (1.1, plan.hotspots)
    assert list(frames["migrations"]["to"]) == [move.target for move in plan.migrations]
    assert frames["pods"].loc[0, ["status", "latency"]].tolist() == ["optimal", 3.2]


def test_frames_without_a_plan_have_gaps_and_no_zeros():
    frames = bv.solve(bv.load(SHOP.with_name("no-room.json"))).to_frames()
    assert frames["migrations"].empty and frames["racks"]["cpu"].isna().all()
    assert frames["pods"][["latency", "migrations"]].isna().all(axis=None)


def test_a_frontier_s_points_are_a_frame_and_have_schedules():
    shop = bv.load(SHOP)
    frontier = bv.frontier(shop)
    points = frontier.to_frames()["points"]
    assert list(points["latency"]) == [point.latency for point in frontier.points]
    assert (points["duration"] >= points["latency"]).all()
    assert not any(bv.check(shop, point) for point in frontier.points)
