import csv

import numpy as np
import pytest

import bilevel_vnt as bv


@pytest.fixture
def imported(tmp_path):
    def run(text, format, **options):
        (tmp_path / "in.txt").write_text(text)
        result = bv.import_traffic(
            tmp_path / "in.txt", tmp_path / "t.csv", format=format, **options
        )
        with (tmp_path / "t.csv").open() as file:
            return result, [tuple(map(float, row)) for row in list(csv.reader(file))[1:]]

    return run


def test_a_matrix_has_sources_as_rows_and_loses_its_diagonal(imported):
    result, rows = imported("9 1 2 9\n0 0 5 0\n", "matrices")
    assert rows == [(1, 0, 1, 1), (1, 1, 0, 2), (2, 1, 0, 5)]
    first = [(link.source, link.target, link.bandwidth) for link in result.instance.links]
    assert first == [("0", "1", 1), ("1", "0", 2)]
    assert any("itself" in line for line in result.left_out)


def test_flows_are_summed_by_window_and_an_empty_window_has_no_traffic(imported):
    _, rows = imported("0 1 10 0.0\n0 1 5 0.09\n2 0 7 0.3\n1 0 1 0.1\n", "flows", window=0.1)
    assert rows == [(1, 0, 1, 15), (2, 1, 0, 1), (3, 0, 1, 0), (4, 2, 0, 7)]


def test_each_mapper_of_a_coflow_sends_an_equal_part(imported):
    result, rows = imported("4 1\n1 0 2 0 1 2 2:6.0 3:2.0\n", "coflows")
    assert rows == [(1, 0, 2, 3), (1, 0, 3, 1), (1, 1, 2, 3), (1, 1, 3, 1)]
    assert len(result.instance.racks) == 4


@pytest.mark.parametrize("per_rack", [1, 2, 5])
def test_no_rack_overflows_or_is_hot_in_it_and_each_has_room_for_a_guest(
    imported, tmp_path, per_rack
):
    amounts = np.random.default_rng(per_rack).pareto(1, (4, 36))
    text = "\n".join(" ".join(map(str, matrix)) for matrix in amounts)
    instance = imported(text, "matrices", per_rack=per_rack)[0].instance
    assert len(instance.racks) == -(-6 // per_rack)
    steps = bv.simulate(instance, trace=tmp_path / "t.csv", remap_on="hotspots").steps
    assert [(s["overloaded_racks"], s["it_hotspots"]) for s in steps] == [(0, 0)] * 4
    for vm in instance.vms:
        with_guest = instance.replace(vms={vm: {"rack": "r0"}})
        assert bv.solve(with_guest).migrations == []


@pytest.mark.parametrize(
    ("text", "format", "options", "message"),
    [
        ("0 1 1 0\n0 1 1\n", "matrices", {}, "line 2: a matrix has 3 entries"),
        ("0 1 x 0\n", "matrices", {}, "line 1: 'x' is not a number"),
        ("0 1 1 0\n", "matrices", {"window": 2}, "no effect"),
        ("0 1 1 0\n\n0 1.5 1 0\n", "flows", {}, "line 3: '1.5' is not a whole number"),
        ("0 1 1 0\n0 1 1 1e9\n", "flows", {"window": 1}, "raise --window"),
        ("0 99999 1 0\n", "flows", {}, "raise --per-rack"),
        ("3 3 1 0\n", "flows", {}, "no traffic between two endpoints"),
        ("4 2\n1 0 1 0 1 2:6\n", "coflows", {}, "announces 2 coflows, not 1"),
        ("4 1\n1 0 1 0 2 2:6\n", "coflows", {}, "line 2: a coflow has"),
        ("0 1 1 0\n", "flow", {}, "flows"),
    ],
)
def test_bad_traffic_is_named_and_writes_nothing(
    imported, tmp_path, text, format, options, message
):
    with pytest.raises(bv.InputError, match=message):
        imported(text, format, **options)
    assert not (tmp_path / "t.csv").exists()
