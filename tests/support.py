"""The cases with known answers, and small helpers for any test."""

import json
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
SHARED = ROOT.parent / "shared"
SHOP = ROOT / "instances" / "shop.json"
BENCHMARK = ROOT / "instances" / "benchmark"
EXPORTS = ROOT / "instances" / "exports"
EXPECTED = json.loads((CASES / "small" / "expected.json").read_text())
LARGE = sorted(file.stem for file in (CASES / "large").glob("fat-tree-*.json"))
FEASIBLE = [name for name, answer in EXPECTED.items() if answer["feasible"]]


def find_case(name):
    folders = (
        CASES / "small",
        CASES / "fabric",
        CASES / "large",
        SHARED / "cases" / "large",
        SHARED / "real",
    )
    return next(filter(Path.exists, (folder / f"{name}.json" for folder in folders)), None)


def case_path(name):
    """The file of a case. Those that the project does not ship skip the test when absent."""
    return find_case(name) or pytest.skip(f"{name}.json is not shipped with the project")


def case(name):
    return bv.load(case_path(name))


def document(name):
    return json.loads(case_path(name).read_text())


def slow_among(values, slow):
    """Parameters, of which some run only under `make test-all`."""
    return [pytest.param(value, marks=[pytest.mark.slow] * (value in slow)) for value in values]


def figures(plan):
    """Latency, migrations and hot-spots, to compare with `expected` or the brute force."""
    if plan.migrations is None:
        return None
    return {"latency": plan.latency, "migrations": len(plan.migrations), "hotspots": plan.hotspots}


def assert_proven(plan, answer):
    assert figures(plan) == answer
    assert plan.status == ("infeasible" if answer is None else "optimal")
    assert answer is None or plan.pods[0].ties_proven


def expected(name, ties="optimistic"):
    return pytest.approx(EXPECTED[name][ties], rel=1e-6) if EXPECTED[name]["feasible"] else None


def tiny_pod(vms, racks=3, **more):
    """Racks r0… of 100 CPU, where a move takes size ÷ 10. A VM is (id, rack, cpu, size)."""
    rack = {"cpu": 100, "memory": 100, "io": 100, "eps": 100}
    return bv.from_records(
        [{"id": f"r{number}"} for number in range(racks)],
        [{"id": v, "rack": r, "cpu": cpu, "memory": 1, "size": size} for v, r, cpu, size in vms],
        rack_defaults=rack | {"migration_in": 10, "migration_out": 10},
        **more,
    )


def loose_budget(model):
    """A change that every plan keeps."""
    model.budget = pyo.Constraint(expr=model.follower.hotspots <= 3 * len(model.racks))


def one_must_go():
    """Moving a takes 1.0, and moving b takes 2.0."""
    return tiny_pod([("a", "r0", 55, 10), ("b", "r0", 55, 20)])
