"""The rack fields `optical_ports` and `circuit_bandwidth`, in every form of an instance."""

import math
from dataclasses import asdict, replace

import pytest

import bilevel_vnt as bv

SIZE = {"cpu": 1, "memory": 1}


def pod_of(*racks, circuits=(), **defaults):
    records = [{"id": name} | own for name, own in zip("abcd", racks, strict=False)]
    return bv.from_records(records, [], circuits=circuits, rack_defaults=SIZE | defaults)


def fabric(pod):
    return [(r.optical, r.optical_ports, r.circuit_bandwidth) for r in pod.racks.values()]


def mixed():
    racks = {"optical_ports": 2}, {"circuit_bandwidth": 2.5}, {"optical_ports": 0}, {}
    return pod_of(*racks, circuits=[("a", "b"), ("a", "d")])


@pytest.mark.parametrize("name", ["pod.json", "pod.json.gz", "pod.xlsx", "tables"])
def test_they_survive_every_form(name, tmp_path):
    bv.save(pod := mixed(), tmp_path / name)
    assert fabric(pod) == [(True, 2, None), (True, 1, 2.5), (False, 0, None), (True, 1, None)]
    assert bv.load(tmp_path / name) == pod == bv.from_records(**pod.to_frames())
    assert bv.from_graph(pod.to_graph(), pod.racks) == pod


def test_a_rack_s_own_field_outranks_either_default():
    own = {}, {"optical": False}, {"optical": True}, {"circuit_bandwidth": math.inf}
    pod = pod_of(*own, optical_ports=4, circuit_bandwidth=10)
    assert fabric(pod) == [(True, 4, 10), (False, 0, 10), (True, 4, 10), (True, 4, None)]
    pod = pod_of({}, {"optical_ports": 3}, {"optical": True}, optical=False)
    assert [rack.optical_ports for rack in pod.racks.values()] == [0, 3, 1]


@pytest.mark.parametrize(
    ("rack", "edit", "ports"),
    [
        ("c", {"optical_ports": 3}, 3),
        ("c", {"optical": True}, 1),
        ("a", {"optical": True}, 2),
        ("a", {"optical": False}, 0),
        ("a", {"optical_ports": None}, 1),
        ("d", {"optical_ports": 0}, 0),
    ],
)
def test_in_replace_the_two_fields_follow_each_other(rack, edit, ports):
    own = mixed().replace(racks={rack: edit}, circuits=[]).racks[rack]
    assert (own.optical, own.optical_ports) == (ports > 0, ports)


def test_a_program_that_knows_only_optical_keeps_working():
    pod = pod_of({}, {"optical": False})
    frames = pod.to_frames()
    frames["racks"]["optical"] = [False, True]
    records = [replace(rack, optical=not rack.optical) for rack in pod.racks.values()]
    dicts = [asdict(rack) | {"optical": not rack.optical} for rack in pod.racks.values()]
    for copy in (bv.from_records(**frames), *(bv.from_records(r, []) for r in (records, dicts))):
        assert [rack.optical_ports for rack in copy.racks.values()] == [0, 1]


@pytest.mark.parametrize(
    ("rack", "circuits", "message"),
    [
        (
            {"optical_ports": 2},
            ["ab", "ac", "ad"],
            "'a' is in 3 circuits, and its optical_ports is 2",
        ),
        ({"optical_ports": 2}, ["ab", "ba"], "this circuit is given twice"),
        ({"optical_ports": 0}, ["ab"], "not optical"),
        ({"optical": 2}, [], "put a count in optical_ports"),
        ({"optical": False, "optical_ports": 1}, [], "contradicts optical, which is false"),
        ({"optical": True, "optical_ports": 0}, [], "contradicts optical, which is true"),
        ({"optical_ports": 1.5}, [], "optical_ports.*must be a whole number"),
        ({"optical_ports": -1}, [], "optical_ports.*must not be negative"),
        ({"optical_ports": 1e12}, [], "optical_ports.*up to 4,096"),
        ({"circuit_bandwidth": 0}, [], "circuit_bandwidth.*must be above zero"),
        ({"circuit_bandwidth": "10G"}, [], "circuit_bandwidth.*10G"),
    ],
)
def test_an_error_names_the_cause(rack, circuits, message):
    with pytest.raises(bv.InputError, match=message):
        pod_of(rack, {"optical_ports": 2}, {}, {}, circuits=list(map(tuple, circuits)))


def test_counts_in_the_column_optical_are_an_error(tmp_path):
    (tmp_path / "racks.csv").write_text("id,cpu,memory,optical\na,1,1,2\nb,1,1,0\n")
    (tmp_path / "vms.csv").write_text("id,rack,cpu,memory\n")
    with pytest.raises(bv.InputError, match=r"row 2, column optical.*optical_ports"):
        bv.load(tmp_path)


@pytest.mark.parametrize(
    ("name", "value"), [("optical", 2), ("optical_ports", "west"), ("circuit_bandwidth", "10G")]
)
def test_an_attribute_that_an_earlier_release_saved_under_such_a_name_stays_one(
    name, value, tmp_path
):
    bv.save(pod := pod_of({"attributes": {name: value}}, {}), tmp_path / "tables")
    racks = tmp_path / "tables" / "racks.csv"
    racks.write_bytes(racks.read_bytes().replace(b"attributes.", b""))
    assert bv.load(tmp_path / "tables") == pod


def test_generated_fabrics_differ_in_nothing_else():
    one, three = (bv.generate(8, pods=2, seed=3, optical_ports=ports) for ports in (1, 3))
    assert (one.vms, one.links) == (three.vms, three.links)
    assert set(one.circuits) < set(three.circuits) and len(set(three.circuits)) == 24
    assert len(bv.generate(4, pods=1, optical_ports=9).circuits) == 6
    assert bv.generate(4, pods=1, optical_ports=0).circuits == ()
    assert fabric(bv.generate(2, circuit_bandwidth=40)) == [(True, 1, 40)] * 2
    with pytest.raises(bv.InputError, match="circuit bandwidth must be a number above 0"):
        bv.generate(4, circuit_bandwidth=0)


def test_simulate_gives_the_fabric_to_a_design_and_to_an_instance():
    def hotspots(*instance, **more):
        study = bv.simulate(*instance, strategies="search", runs=1, steps=1, **more)
        return study.steps[0]["hotspots"]

    pod = bv.generate(6, pods=1, seed=2, load=0.8, mix=(0, 1), optical_ports=2)
    assert hotspots(pod, optical_ports=5) < hotspots(pod) < hotspots(pod, optical_ports=0)
    assert hotspots(pod) < hotspots(pod, circuit_bandwidth=1)
    design = {"k": 6, "pods": 1, "load": 0.8, "mix": (0, 1)}
    assert hotspots(**design, optical_ports=5) < hotspots(**design, optical_ports=0)
