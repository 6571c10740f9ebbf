import pytest
from msgspec.structs import replace

import bilevel_vnt as bv
from tests.support import SHOP


@pytest.mark.parametrize(
    ("field", "wrong"),
    [
        ("hot", lambda pod: pod.hot[1:]),
        ("hot", lambda pod: [replace(spot, load=spot.load + 1) for spot in pod.hot]),
        ("bottleneck", lambda pod: replace(pod.bottleneck, rack="r2")),
        ("bottleneck", lambda pod: replace(pod.bottleneck, bandwidth=1.0)),
        ("bottleneck", lambda pod: replace(pod.bottleneck, direction="up")),
        ("before", lambda pod: replace(pod.before, overloaded_racks=[])),
        ("free_migrations", lambda pod: 7),
        ("overloaded_racks", lambda pod: ["r1"]),
        ("leader_objective", lambda pod: 1.0),
        ("leader_bound", lambda pod: 99.0),
        ("follower_bound", lambda pod: 99.0),
        ("follower_bound", lambda pod: 0.0),
    ],
)
def test_a_false_field_of_a_pod_is_a_fault(field, wrong):
    shop = bv.load(SHOP)
    plan = bv.solve(shop)
    setattr(plan.pods[0], field, wrong(plan.pods[0]))
    assert field in bv.check(shop, plan)[0]


@pytest.mark.parametrize("status", list(bv.Status)[:2])
@pytest.mark.parametrize("field", ["latency_bound", "gap", "duration"])
def test_a_false_field_of_the_whole_is_a_fault(field, status):
    shop = bv.load(SHOP)
    assert field in bv.check(shop, replace(bv.solve(shop), status=status, **{field: 99.0}))[0]
