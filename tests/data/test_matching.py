"""Racks without optics, in every strategy and every form."""

import pytest

import bilevel_vnt as bv
from tests.brute_force import bilevel_optimum, random_document
from tests.brute_force_checks import instance_of, state_of
from tests.support import assert_proven, loose_budget, slow_among


def partly_optical(seed):
    data = random_document(seed, racks=4 + seed % 2, vms=4)
    for rack in data["racks"][: 1 + seed % 4]:
        rack["optical"] = False
        data["circuits"] = [pair for pair in data["circuits"] if rack["id"] not in pair]
    return data


@pytest.mark.parametrize("seed", slow_among(range(24), range(8, 24)))
def test_strategies_agree_with_the_brute_force(seed):
    data = partly_optical(seed)
    pod, best = instance_of(data), bilevel_optimum(data)
    answer = best and pytest.approx(best.figures)
    assert_proven(plan := bv.solve(pod), answer)
    formulation = ("compact", "paper")[seed % 8 == 0]
    assert_proven(
        bv.solve(pod, "exact", options={"search": False}, formulation=formulation), answer
    )
    if best:
        assert_proven(bv.solve(pod, "search"), answer)
        assert bv.check_reply(pod, plan).true_latency == pytest.approx(best.latency)
        assert state_of(data, bv.solve(pod, "approx", customize=loose_budget))


def two_hot_ports(**rack):
    vms = [{"id": vm, "rack": r, "cpu": 1, "memory": 1} for vm, r in ("xa", "yb")]
    defaults = {"cpu": 9, "memory": 9, "io": 1000, "eps": 100}
    return bv.from_records(
        [{"id": "a", **rack}, {"id": "b"}], vms, [("x", "y", 500)], rack_defaults=defaults
    )


def test_a_rack_without_optics_is_in_no_circuit():
    pod = two_hot_ports(optical=False)
    plan = bv.solve(pod)
    assert (plan.hotspots, plan.circuits) == (2, [])
    assert "'a' is not optical" in bv.check(pod, bv.solve(two_hot_ports()))[0]
    with pytest.raises(bv.InputError, match="not optical"):
        bv.from_records(pod.racks.values(), [], circuits=[("a", "b")])


@pytest.mark.parametrize("name", ["pod.json", "pod.xlsx", "tables"])
@pytest.mark.parametrize(
    "rack", [{"optical": "No"}, {"optical": "QSFP"}, {"attributes": {"optical": False}}]
)
def test_the_field_and_an_attribute_of_that_name_both_survive(rack, name, tmp_path):
    pod = two_hot_ports(**rack)
    assert pod.racks["a"].optical == (rack.get("optical") != "No")
    bv.save(pod, tmp_path / name)
    assert bv.load(tmp_path / name) == pod


@pytest.mark.parametrize(
    ("cells", "kept"), [(("QSFP", "no"), "QSFP"), (("400", "0"), 400), (("false", "true"), False)]
)
def test_a_stored_column_that_means_something_else_stays_an_attribute(cells, kept, tmp_path):
    (tmp_path / "racks.csv").write_text(
        "id,cpu,memory,optical\na,1,1,{}\nb,1,1,{}\n".format(*cells)
    )
    (tmp_path / "vms.csv").write_text("id,rack,cpu,memory\n")
    (tmp_path / "circuits.csv").write_text("rack,other\na,b\n")
    rack = bv.load(tmp_path).racks["a"]
    assert (rack.optical, rack.attributes) == (True, {"optical": kept})


def test_without_links_no_network_figure_is_needed():
    racks = [{"id": "a", "cpu": 1, "memory": 8}, {"id": "b", "cpu": 8, "memory": 8, "eps": 4}]
    pod = bv.from_records(racks, [{"id": "x", "rack": "a", "cpu": 2, "memory": 6}])
    assert [rack.migration_out for rack in pod.racks.values()] == [1, 4]
    assert bv.solve(pod).latency == 6
