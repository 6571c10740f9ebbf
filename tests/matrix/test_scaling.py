"""Numbers at the edge of what a solver can tell apart must not turn into false proofs."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import bilevel_optimum, random_document
from tests.support import figures


def two_racks(*vms, **rack):
    defaults = {"cpu": 10, "memory": 100, "io": 100, "eps": 1} | rack
    records = [{"id": f"v{n}", "rack": "r0", "cpu": 1, "memory": 1} | v for n, v in enumerate(vms)]
    return bv.from_records([{"id": "r0"}, {"id": "r1"}], records, rack_defaults=defaults)


def overloaded():
    return two_racks({"cpu": 6, "size": 30}, {"cpu": 6, "size": 33})


@pytest.mark.parametrize("unit", [2.0**-40, 1.0, 2.0**40])
def test_an_added_continuous_variable_works_in_any_unit(unit):
    def lowest_peak(model):
        f = model.follower
        f.peak, f.margin = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
        f.below_peak = pyo.Constraint(model.racks, rule=lambda f, r: f.load[r, "memory"] <= f.peak)
        f.chained = pyo.Constraint(expr=f.margin >= 2 * f.peak)
        model.objective.set_value(f.margin)

    pod = two_racks({"memory": unit}, {"memory": 2 * unit}, memory=8 * unit)
    (plan,) = bv.solve(pod, "exact", customize=lowest_peak).pods
    assert (plan.status, len(plan.migrations)) == ("optimal", 1)
    assert plan.leader_objective == pytest.approx(4 * unit, rel=1e-6, abs=0)


def test_an_integer_that_a_solver_would_drop_proves_nothing():
    def count_bytes(model):
        f = model.follower
        f.peak = pyo.Var(domain=pyo.NonNegativeIntegers)
        f.below_peak = pyo.Constraint(model.racks, rule=lambda f, r: f.load[r, "memory"] <= f.peak)
        model.needs_a_solver = pyo.Constraint(expr=model.migrations >= 1)

    pod = two_racks({"memory": 2**42}, memory=2**44)
    assert len(bv.solve(pod, "exact", customize=count_bytes).migrations) == 1  # without a solver
    plan = bv.solve(pod, "exact", customize=count_bytes, options={"search": False})
    assert plan.status == "unknown"
    assert "too far apart" in plan.pods[0].notes[0]


@pytest.mark.parametrize("spread", [1e5, 1e9])
@pytest.mark.parametrize("seed", range(260, 280))
@pytest.mark.parametrize("backend", [None, "highs"])  # with a back end, the model is built
def test_widely_spread_sizes_give_no_false_proof(seed, spread, backend):
    pod = random_document(seed, racks=3, vms=4)
    for vm in pod["vms"][:2]:
        vm["size"] *= spread
    best, plan = bilevel_optimum(pod), bv.solve(from_document(pod), "exact", backend=backend)
    if best is None:
        assert plan.status == "infeasible"
    elif plan.status == "optimal" or spread < 1e7:
        assert (plan.status, plan.latency) == ("optimal", pytest.approx(best.figures["latency"]))
    else:
        assert "too fine" in plan.pods[0].notes[0]


def test_loads_within_a_millionth_of_their_limits():
    """With its presolve, HiGHS calls one of the master problems infeasible."""
    racks = [
        (14, 12, 21, 14, 4, 1),
        (11, 10, 16, 7, 2, 5),
        (12, 16, 30, 11, 1, 1),
        (16, 15, 36, 4, 1, 2),
    ]
    vms = [
        ("r3", 7, 9.000008999999999, 10.000039999999998),
        ("r0", 5.9999999982, 5.000005, 10.0001),
        ("r0", 6.0000000018, 6.999999300000001, 10),
        ("r3", 2.0000000006, 9, 10),
        ("r3", 4.9999999985, 3.9999999988, 10.0002),
    ]
    links = [(4, 1, 5.000005), (0, 3, 4.00000004), (0, 1, 3.0000003), (1, 3, 2.0000002), (3, 4, 4)]

    def records(prefix, fields, rows):
        return [
            dict(zip(fields.split(), row, strict=True), id=f"{prefix}{n}")
            for n, row in enumerate(rows)
        ]

    pod = {
        "thresholds": {"it": 0.5, "bandwidth": 0.5},
        "racks": records("r", "cpu memory io eps migration_out migration_in", racks),
        "circuits": [["r3", "r2"], ["r0", "r1"]],
        "vms": records("v", "rack cpu memory size", vms),
        "links": [{"source": f"v{s}", "target": f"v{t}", "bandwidth": b} for s, t, b in links],
    }
    plan = bv.solve(from_document(pod), "exact", options={"search": False})
    assert figures(plan) == pytest.approx(bilevel_optimum(pod).figures)


def test_sides_that_differ_by_rounding_are_equal_when_folded_too():
    def balance(model):
        f = model.follower
        f.balance = pyo.Constraint(expr=f.load["r0", "cpu"] <= f.load["r1", "cpu"])

    pod = two_racks({"cpu": 0.1}, {"cpu": 0.2}, {"cpu": 0.3, "rack": "r1"})
    plan = bv.solve(bv.build_model(pod, movable=[], customize=balance), "exact")
    assert (plan.status, plan.migrations) == ("optimal", [])
    assert bv.check(pod, plan, customize=balance) == []


def test_a_whole_latency_is_whole_in_the_instances_unit():
    def whole(model):
        model.follower.latency.domain = pyo.NonNegativeIntegers
        model.follower.latency.setub(31)

    plan = bv.solve(overloaded(), "exact", customize=whole)
    assert (plan.status, plan.latency) == ("optimal", 30)


@pytest.mark.parametrize("formulation", ["compact", "paper"])
def test_an_edited_load_is_refused(formulation):
    model = bv.build_model(two_racks({"cpu": 6}), formulation=formulation)
    model.follower.load["r0", "cpu"].expr += 2
    with pytest.raises(bv.ModelError, match=r"load\[r0,cpu\] was edited"):
        bv.solve(model, "exact")


@pytest.mark.parametrize("strategy", ["exact", "search", "approx", "single-level"])
@pytest.mark.parametrize("least", [0, 1])
def test_a_rule_over_the_movable_vms_may_fold_to_a_constant(strategy, least):
    def some_move(model):
        moves = sum(1 - model.stays[vm] for vm in model.movable)
        model.few, model.some = pyo.Constraint(expr=moves <= 1), pyo.Constraint(expr=moves >= least)

    pod = two_racks({}, {})
    plan = bv.solve(pod, strategy, customize=some_move)
    assert len(plan.migrations) == least
    assert bv.check(pod, plan, customize=some_move) == []
    assert bool(bv.check(pod, bv.solve(pod), customize=some_move)) == bool(least)


def test_movable_may_be_a_generator():
    model = bv.build_model(overloaded(), movable=(vm for vm in ["v1"]))
    assert bv.solve(model, "exact").latency == 33


def test_constant_loads_do_not_pass_for_edited():
    model = bv.build_model(bv.generate(64, pods=1, skew=0, load=0.3), movable=[])
    assert bv.solve(model.clone(), "exact").status == "optimal"
