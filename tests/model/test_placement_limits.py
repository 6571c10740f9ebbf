import pickle
import random
from operator import itemgetter

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import bilevel_vnt as bv
from bilevel_vnt.matrix.change_reading import read_changes
from bilevel_vnt.matrix.changes import Kind
from bilevel_vnt.model.folded_variables import existing_entries
from tests.support import SHOP, one_must_go


def rows_read(model):
    """Each row's name and limit, and its weights by VM and rack."""
    changes = read_changes(model)
    rows = []
    for number, constraint in enumerate(changes.constraints):
        row = changes.milp.row(number)
        assert (changes.kind[row.columns] == Kind.PLACE).all()
        places = zip(changes.first[row.columns], changes.second[row.columns], strict=True)
        weights = dict(zip(places, row.coefficients, strict=True))
        limit = changes.milp.row_upper[number]
        if weights or limit < 0:  # a zone without racks can only hold or fail
            rows.append((constraint.name, weights and limit, weights))
    return rows


@pytest.mark.parametrize("seed", range(30))
def test_its_rows_are_read_as_their_expressions_are(seed, request):
    rng, shop = random.Random(seed), bv.load(SHOP)
    if seed % 2:
        request.getfixturevalue("as_large_pod")
    vms, racks = list(shop.vms), list(shop.racks)
    model = bv.build_model(shop, movable=rng.sample(vms, 4) if seed % 3 == 0 else None)
    rng.choice([model, model.follower]).limits = limits = bv.PlacementLimits()
    for number in range(4):
        weights = {vm: rng.choice([-2, 0.5, 1, 1, 300]) for vm in rng.sample(vms, 3)}
        zones = rng.choice([None, racks[1:], {n: rng.sample(racks, n) for n in range(3)}])
        side = rng.choice(["at_most", "at_least", "exactly"])
        limits.limit(number, weights, zones=zones, **{side: rng.choice([0, 1])})
        limits[number] = model.follower.place[rng.choice(vms), rng.choice(racks)] <= 0
    if seed % 4 < 2:  # which brings the rows into being
        rng.choice(list(limits.values())).deactivate()
        rng.choice(list(limits.values())).set_value(model.stays["web"] >= 1)

    twins = model.clone(), pickle.loads(pickle.dumps(model))
    direct = rows_read(model)
    for row in limits.values():
        row.set_value(row.expr)
    assert sorted(direct, key=itemgetter(0)) == sorted(rows_read(model), key=itemgetter(0))
    assert [rows_read(twin) for twin in twins] == [direct, direct]


def test_a_limit_makes_no_variable_and_no_row_on_a_large_pod(as_large_pod):
    model = bv.build_model(bv.load(SHOP.with_name("shop-rules.json")), customize="keep_apart")
    assert len(read_changes(model).constraints) >= len(model.racks)
    model.follower.keep_apart["more"] = model.follower.latency <= 100
    assert bv.solve(model.clone(), "search").pods[0].rules == ["follower.keep_apart"]
    assert not existing_entries(model.follower.place)
    assert list(model.follower.keep_apart._rows) == ["more"]


def test_an_assignment_replaces_a_limit_s_row():
    model = bv.build_model(one_must_go())
    model.limits = bv.PlacementLimits()
    model.limits.limit("a", ["a"], zones=["r0"], at_least=1)
    assert bv.solve(model).latency == 2
    model.limits["a", "r0"] = model.stays["a"] <= 1
    assert bv.solve(model).latency == 1


def test_a_zone_that_cannot_break_the_limit_gets_no_row():
    model = bv.build_model(one_must_go(), movable=["b"])
    model.follower.apart = bv.PlacementLimits()
    model.follower.apart.limit((), ["a", "b"], at_most={"r0": 1, "r1": 1, "r2": 0})
    assert list(model.follower.apart) == ["r0", "r2"]
    assert bv.solve(model).migrations[0].target == "r1"


def test_a_limit_may_be_one_side_of_a_disjunction():
    model = bv.build_model(one_must_go())
    f = model.follower
    f.side = Disjunct(["r1", "r2"])
    for rack, side in f.side.items():
        side.holds = bv.PlacementLimits()
        side.holds.limit("b", ["b"], zones=[rack], at_least=1)
    f.either = Disjunction(expr=list(f.side.values()))
    assert [move.vm for move in bv.solve(model).migrations] == ["b"]


@pytest.mark.parametrize(
    ("vms", "options", "message"),
    [
        (["a", "bb"], {"at_most": 1}, r"no VM 'bb' in this pod \(did you mean 'b'"),
        (["a"], {"at_most": 0, "zones": {"z": ["r9"]}}, "no rack 'r9'"),
        ("a", {"at_most": 0}, "list of ids"),
        (["a"], {}, "one of at_most"),
        (["a"], {"at_most": 1, "at_least": 1}, "one of at_most"),
        (["a"], {"at_most": {"r0": 1}}, "no limit for 'r1'"),
        ({"a": float("nan")}, {"at_most": 1}, "finite numbers"),
        (["a"], {"at_most": pyo.Param(mutable=True)}, "ordinary constraint"),
        (["a"], {"at_most": 0}, "already has rows for 'taken'"),
    ],
)
def test_a_mistake_is_named(vms, options, message):
    model = bv.build_model(one_must_go())
    model.limits = bv.PlacementLimits()
    model.limits.limit("taken", ["b"], at_most=0)
    with pytest.raises(bv.ModelError, match=message):
        model.limits.limit("taken", vms, **options)
