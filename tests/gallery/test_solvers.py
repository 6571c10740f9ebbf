"""The two strategies in solvers/."""

import ast

import pytest

import bilevel_vnt as bv
from tests.support import EXPECTED, FEASIBLE, ROOT, case

FIRST_FIT = ROOT / "solvers" / "first_fit_decreasing.py"
LOCAL_BRANCHING = ROOT / "solvers" / "local_branching.py"


def test_shipped_files_use_the_public_interface_alone():
    for file in [*(ROOT / "solvers").glob("*.py"), *(ROOT / "models").glob("*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom | ast.alias):
                assert "bilevel_vnt." not in (getattr(node, "module", None) or node.name), file
            elif isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_") and node.attr != "columns", file
                assert getattr(node.value, "id", "") != "bv" or node.attr in bv.__all__, file


def test_first_fit_plans_most_small_cases_and_never_a_wrong_one():
    plans = {name: bv.solve(case(name), FIRST_FIT) for name in EXPECTED}
    planned = [name for name, plan in plans.items() if plan.status.has_remapping]
    assert set(planned) <= set(FEASIBLE) and len(planned) >= 0.6 * len(FEASIBLE)
    assert not any("Failed" in note for plan in plans.values() for note in plan.pods[0].notes)
    assert all(bv.check(case(name), plans[name]) == [] for name in planned)


@pytest.mark.parametrize("name", ["fat-tree-8-three-pods", "fat-tree-32"])
def test_first_fit_plans_large_pods(name):
    plan = bv.solve(case(name), FIRST_FIT)
    assert plan.status == "feasible" and bv.check(case(name), plan) == []


@pytest.mark.parametrize("name", ["dense-01", "conflict-08", "tiny-02", "figure-2"])
def test_local_branching_polishes_first_fit_to_the_optimum(name):
    plan = bv.solve(case(name), LOCAL_BRANCHING, options={"start": str(FIRST_FIT), "rounds": 4})
    assert plan.latency == pytest.approx(EXPECTED[name]["optimistic"]["latency"])
    assert (plan.status, plan.reply_proven) == ("feasible", True)
    assert bv.solve(case(name), FIRST_FIT).latency != pytest.approx(plan.latency)
