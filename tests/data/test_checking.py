import json
import subprocess
import sys

import msgspec
import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import cool_pairing
from tests.report import report_cases
from tests.support import SHOP, case


def move(vm, source, target):
    return {"vm": vm, "from": source, "to": target}


RIGHT = {
    "status": "feasible",
    "latency": 3.2,
    "hotspots": 2,
    "migrations": [move("web", "r1", "r3"), move("store", "r3", "r4")],
    "circuits": [["r1", "r3"], ["r2", "r4"]],
}


def faults(**changes):
    return bv.check(bv.load(SHOP), msgspec.convert(RIGHT | changes, bv.Plan))


def test_a_right_plan_has_no_faults():
    assert faults() == []


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"latency": 3.1}, "latency is given as 3.1, but is 3.2"),
        ({"hotspots": 1}, "hotspots is given as 1, but is 2"),
        ({"migrations": []}, "rack 'r1': cpu load 110 is above the capacity 100"),
        ({"migrations": [move("www", "r1", "r3")]}, "no such VM"),
        ({"migrations": [move("web", "r2", "r3")]}, "it is on 'r1'"),
        ({"migrations": [move("web", "r1", "r1")]}, "does not leave"),
        ({"migrations": [move("web", "r1", "r9")]}, "no rack 'r9'"),
        ({"migrations": RIGHT["migrations"] * 2}, "more than once"),
        ({"circuits": [["r1", "r3"]]}, "have no partner"),
        ({"circuits": [["r1", "r3"], ["r1", "r4"]]}, "appears 2 times"),
        ({"circuits": None}, "circuits is null"),
        ({"status": "infeasible"}, "latency is not null"),
    ],
)
def test_each_kind_of_fault_is_named(changes, complaint):
    assert any(complaint in fault for fault in faults(**changes))


def test_nothing_may_cross_pods():
    instance = case("fat-tree-8-three-pods")
    plan = bv.solve(instance, "search")
    elsewhere = plan.pods[1].circuits[0][0]
    plan.migrations[0] = msgspec.structs.replace(plan.migrations[0], target=elsewhere)
    plan.circuits[0] = plan.circuits[0][0], elsewhere
    found = " ".join(bv.check(instance, plan))
    assert "is in another pod" in found
    assert "are in different pods" in found


def test_checking_loads_neither_pyomo_nor_a_solver(tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(RIGHT))
    script = (
        "import sys, bilevel_vnt as bv;"
        "assert bv.check(bv.load(sys.argv[1]), bv.load_plan(sys.argv[2])) == [];"
        "assert not {'pyomo', 'highspy', 'numba'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, SHOP, tmp_path / "plan.json"], check=True)


@pytest.mark.parametrize("status", [bv.Status.INFEASIBLE, bv.Status.UNKNOWN])
def test_the_pods_plans_are_checked_when_the_whole_has_none(status):
    instance, plan = report_cases.shops("a", "b", stuck=["b"], status=status)
    assert bv.check(instance, plan) == bv.check(instance, plan, customize=lambda m: None) == []
    (fault,) = bv.check(instance, plan, customize=lambda m: m.stays["p0-web"].fix(1))
    assert "pod 'a'" in fault and "p0-web" in fault

    pod = instance.pods["a"]
    unmoved = Remapping(pod.columns.home, cool_pairing(pod, pod.columns.home))
    plan.pods[0] = describe(pod, unmoved, "edited")
    (fault,) = bv.check(instance, plan)
    assert "pod 'a'" in fault and "above the capacity" in fault


def test_a_file_without_a_plan_must_have_a_pod_without_one():
    instance, plan = report_cases.shops("a", "b", stuck=["b"])
    plan.pods[1].status = bv.Status.UNKNOWN
    assert bv.check(instance, plan) == ["status is infeasible, but that of its pods is unknown"]
