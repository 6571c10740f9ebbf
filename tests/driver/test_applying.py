import msgspec
import pytest

import bilevel_vnt as bv


@pytest.fixture
def instance():
    """One move mends the pod east, and none the pod west."""
    racks = [{"id": f"{pod[0]}{n}", "pod": pod} for pod in ("east", "west") for n in range(4)]
    sizes = {"a": ("e0", 6), "b": ("e0", 7), "huge": ("w0", 11)}
    vms = [{"id": vm, "rack": rack, "cpu": n, "memory": n} for vm, (rack, n) in sizes.items()]
    defaults = {"cpu": 10, "memory": 99}
    return bv.from_records(racks, vms, circuits=[("w0", "w2")], rack_defaults=defaults)


def test_only_when_asked_are_the_pods_with_a_plan_taken(cli, instance, tmp_path):
    files = [tmp_path / name for name in ("now.json", "plan.json", "next.json")]
    plan = bv.solve(instance)
    bv.save(instance, files[0])
    plan.save(files[1])
    refused = cli("apply", *files[:2], "-o", files[2])
    assert refused.returncode == 2 and "--partial takes the 1 pod" in refused.stderr

    ran = cli("apply", *files[:2], "-o", files[2], "--partial")
    assert ran.returncode == 0 and "1 VM moved" in ran.stderr and "as they are: west" in ran.stderr
    after, east = bv.load(files[2]), plan.pods[0]
    assert after.vms["a"].rack == east.migrations[0].target
    assert after.pods["west"] == instance.pods["west"]
    assert after.pods["east"].circuits == tuple(east.circuits)


def test_a_partial_plan_is_checked_too(instance):
    plan = bv.solve(instance)
    (move,) = plan.pods[0].migrations
    with pytest.raises(bv.InputError, match="above the capacity"):
        bv.apply(instance.replace(racks={move.target: {"cpu": 1}}), plan, partial=True)
    plan.pods[0].migrations = [msgspec.structs.replace(move, source="e3")]
    with pytest.raises(bv.InputError, match="does not belong"):
        bv.apply(instance, plan, partial=True)


def test_without_any_plan_there_is_nothing_to_apply(instance):
    west = instance.pods["west"]
    with pytest.raises(bv.InputError, match=r"nothing to apply.*infeasible$"):
        bv.apply(west, bv.solve(west), partial=True)
