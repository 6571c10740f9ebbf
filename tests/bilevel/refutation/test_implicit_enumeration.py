"""Implicit enumeration against the brute force, and against optima that no solver found."""

import math

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.refutation import implicit_enumeration
from bilevel_vnt.bilevel.refutation.implicit_enumeration import (
    EnumerationParams,
    ImplicitEnumeration,
)
from bilevel_vnt.bilevel.refutation.placement_tree import PlacementTree
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.matrix import projection
from tests import conflicting_changes
from tests.bilevel.refutation.added_variables import with_a_programme, with_added_variables
from tests.brute_force import bilevel_optimum, random_document
from tests.brute_force_checks import assert_optimal, instance_of
from tests.support import ROOT, case, figures, slow_among

CHANGES = "weights", "budget", "delay", "peak", "receipts", "pessimistic"
OPTIMA = {
    1: (7.407749, 0, 9.407749, 7.407749, 7.407749, 15.611931),
    2: (16.526100, 14.605776, 16.605776, 14.605776, 14.605776),
    3: (11.121503, 5.986270, 11.121503, 5.986270, 11.121503, 11.121503),
    5: (6.608069, 6.608069, 8.608069, 6.608069, 7.590601),
    6: (19.972953, 17.847953, 19.972953, 19.972953, 19.972953, 19.972953),
    7: (6.217054, 6.217054, 6.217054, 0, 6.217054),
    8: (21.270968, 21.270968, 21.270968, 20.142857, 21.270968, 21.270968),
    9: (6.892547, 6.892547, 8.892547, 0, 9.739496),
    17: (5.768862, 5.371533, 7.768862, 5.371533, 7.689753),
}


def graded(number):
    return bv.load(ROOT / f"instances/benchmark/graded-{number:02}.json")


def assert_enumerated(plan):
    (pod,) = plan.pods
    assert pod.status == "optimal" and pod.ties_proven
    assert pod.details.keys() == {"placements", "deviations"}


@pytest.mark.parametrize("seed", slow_among(range(300, 340), range(320, 340)))
@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_the_papers_problem_gets_the_optimum_of_the_brute_force(seed, ties):
    document = random_document(seed)
    plan, best = bv.solve(from_document(document), ties=ties), bilevel_optimum(document, ties)
    assert figures(plan) == (best and pytest.approx(best.figures))
    assert plan.status == ("infeasible" if best is None else "optimal")


@pytest.mark.parametrize("seed", slow_among(range(3000, 3200), range(3036, 3200)))
def test_added_variables_of_any_kind_get_the_optimum_of_the_brute_force(seed, monkeypatch):
    if seed % 8 == 0:  # every reply of several VMs goes to the follower's solvers
        monkeypatch.setattr(EnumerationParams.__init__, "__defaults__", _defaults(reply_work=0))
    document = random_document(seed, racks=3 + seed % 2, vms=4 + seed % 4 // 2)
    changes, ties = (
        with_added_variables(document, seed),
        ("optimistic", "pessimistic")[seed % 5 < 2],
    )
    plan = bv.solve(instance_of(document), customize=changes.customize, ties=ties)
    if "too far apart" in " ".join(plan.pods[0].notes):
        return
    if best := assert_optimal(document, plan, changes.meaning, ties, changes.signs):
        assert "rounds" not in plan.pods[0].details, changes.story
        assert plan.hotspots == best.hotspots or changes.uncounted or ties == "pessimistic"


@pytest.mark.parametrize("seed", slow_among(range(4000, 4080), range(4012, 4080)))
def test_real_variables_without_a_formula_need_no_cuts(seed):
    document = random_document(seed, racks=3 + seed % 2, vms=4)
    changes, ties = with_a_programme(document, seed), ("optimistic", "pessimistic")[seed % 5 < 2]
    plan = bv.solve(instance_of(document), customize=changes.customize, ties=ties)
    if assert_optimal(document, plan, changes.meaning, ties, changes.signs):
        assert "rounds" not in plan.pods[0].details


def test_the_cuts_take_real_variables_that_would_need_too_many_rows(monkeypatch):
    monkeypatch.setattr(projection, "_MOST_ROWS", 3)
    changes = with_a_programme(document := random_document(4001, racks=4, vms=4), 4001)
    plan = bv.solve(instance_of(document), customize=changes.customize)
    assert assert_optimal(document, plan, changes.meaning, signs=changes.signs)
    assert "rounds" in plan.pods[0].details


def _defaults(**changed):
    return tuple((vars(implicit_enumeration.EnumerationParams()) | changed).values())


@pytest.mark.parametrize("number", slow_among(OPTIMA, {2, 5, 7, 8, 9, 17}))
def test_changed_pods_of_the_papers_size_are_proven(number):
    for name, optimum in zip(CHANGES, OPTIMA[number], strict=False):
        plan = bv.solve(graded(number), **conflicting_changes.OPTIONS[name])
        assert_enumerated(plan)
        assert plan.pods[0].leader_objective == pytest.approx(optimum, abs=1e-6), name


@pytest.mark.parametrize("number", slow_among(range(1, 21), {11, 16, 18, 19, 20}))
def test_the_graded_pods_are_proven_without_search_or_back_end(number):
    plan, optimum = bv.solve(pod := graded(number)), dict(pod.attributes["optimum"])
    assert_enumerated(plan)
    del optimum["single_level_latency"]
    assert figures(plan) == pytest.approx(optimum)


def test_it_gives_up_with_its_best_plan_where_the_rest_is_too_much():
    task = Task(case("fat-tree-8"), SolveOptions(), Clock())
    result = ImplicitEnumeration(task, EnumerationParams(work=1e10)).run()
    assert result.leader_bound == -math.inf and not result.ties_proven
    assert result.remapping is not None and result.tie_settled


def test_the_estimate_is_near_the_number_of_placements():
    tree = PlacementTree(Task(graded(2), SolveOptions(), Clock()).system)
    arguments = (lambda value, _: value < 14.6), range(18)
    listed = sum(leaves.shape[1] for leaves in tree.leaves(*arguments))
    assert listed == 4_864
    assert listed / 2 < tree.estimate(*arguments)[0] < 2 * listed


def test_rounding_does_not_hide_that_a_rack_can_be_emptied():
    racks = [{"id": "closed", "cpu": 0, "memory": 9}, {"id": "open", "cpu": 1, "memory": 9}]
    vms = [{"id": name, "rack": "closed", "cpu": 0.1, "memory": 1} for name in "abc"]
    plan = bv.solve(from_document({"racks": racks, "vms": vms}))
    assert_enumerated(plan)
    assert len(plan.migrations) == 3
