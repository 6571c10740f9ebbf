import json

import pytest

import bilevel_vnt as bv
from tests.support import ROOT

POD = bv.from_records(
    [{"id": f"r{n}"} for n in range(4)],
    [{"id": vm, "rack": f"r{n}", "cpu": 1, "memory": 1} for n, vm in enumerate("abcd")],
    rack_defaults={"cpu": 4, "memory": 4, "io": 99, "eps": 10},
    circuits=[("r0", "r1"), ("r2", "r3")],
)
# The circuits carry step 1, and must change for step 2. In step 3, one port is too few for `a`.
TRACE = [
    {"step": step, "source": "a", "target": target, "bandwidth": 9}
    for step, targets in enumerate(["b", "c", "cd"], 1)
    for target in targets
]


def column(simulation, name):
    return [step[name] for step in simulation.steps]


def test_hot_spots_alone_trigger_nothing_by_default():
    result = bv.simulate(POD, trace=TRACE)
    assert column(result, "status") == ["quiet"] * 3
    assert column(result, "hotspots") == [0, 2, 3]
    assert result.summary[0]["hotspots_per_step"] == pytest.approx(5 / 3)


def test_a_pod_that_fits_is_cooled_by_its_circuits_alone():
    result = bv.simulate(POD, trace=TRACE, remap_on="hotspots", audit_limit=9)
    assert column(result, "status") == ["quiet", "optimal", "optimal"]
    assert column(result, "hotspots") == [0, 0, 2]
    assert column(result, "circuits_changed") == [0, 2, 0]
    assert column(result, "migrations") == column(result, "true_latency") == [None, 0, 0]


def test_a_second_port_or_a_migration_cools_what_one_port_cannot():
    ported = bv.simulate(POD, trace=TRACE, remap_on="hotspots", optical_ports=2)
    assert column(ported, "hotspots") == [0, 0, 0]
    budgets = ["rebalance:max_migrations=0", "rebalance:max_migrations=1"]
    moved = bv.simulate(POD, trace=TRACE, remap_on="hotspots", strategies=budgets)
    assert column(moved, "hotspots") == [0, 0, 2, 0, 0, 0]
    assert column(moved, "migrations") == [None, 0, 0, None, 0, 1]


def test_a_folder_resumes_its_own_trace_and_refuses_another(tmp_path):
    settings = {"remap_on": "hotspots", "output": tmp_path}
    first = bv.simulate(POD, trace=TRACE, **settings)
    assert bv.simulate(POD, trace=TRACE[::-1], **settings).steps == first.steps
    with pytest.raises(bv.InputError, match="other trace"):
        bv.simulate(POD, trace=TRACE[:-1], **settings)
    assert json.loads((tmp_path / "settings.json").read_text())["remap_on"] == "hotspots"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 4}, "only 3"),
        ({"variation": 0.1}, "no effect"),
        ({"remap_on": "hot"}, "overflow or hotspots"),
    ],
)
def test_an_option_that_a_trace_cannot_honour_is_refused(arguments, message):
    with pytest.raises(bv.InputError, match=message):
        bv.simulate(POD, trace=TRACE, **arguments)


def test_the_plot_names_each_strategy(tmp_path):
    result = bv.simulate(POD, trace=TRACE, remap_on="hotspots", strategies=["auto", "rebalance"])
    result.plot(tmp_path / "steps.svg")
    picture = (tmp_path / "steps.svg").read_text()
    assert all(word in picture for word in ("rebalance", "hot-spots", "circuits changed"))


def test_a_changed_models_objectives_lead_the_summary():
    def pay_for_moves(model):
        model.objective.set_value(model.follower.latency + 10 * model.migrations)

    shop = bv.load(ROOT / "instances" / "shop.json")
    result = bv.simulate(shop, strategies="auto", runs=2, steps=1, customize=pay_for_moves)
    (row,) = result.summary
    assert result.headline[0] == "leader_objective"
    assert (row["leader_objective"], row["true_objective"]) == pytest.approx((14.8, 14.8))
    assert row["latency"] == pytest.approx(4.8)
