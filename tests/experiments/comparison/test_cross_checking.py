"""The gaps and flags of a comparison, from real plans and without the processes around them."""

import copy
import math

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.experiments.comparison.cross_checking import cross_check
from bilevel_vnt.experiments.comparison.results import Comparison
from bilevel_vnt.experiments.comparison.rows import (
    DISAGREES,
    REPLY_NOT_BEST,
    ComparisonRow,
)
from bilevel_vnt.experiments.comparison.runs import RunResult, audit
from bilevel_vnt.model.recipe import Recipe
from tests.brute_force import random_document, states
from tests.brute_force_checks import instance_of
from tests.support import ROOT, case

FIRST_FIT = ROOT / "solvers" / "first_fit_decreasing.py"


def judged(instance, plans, customize=(), seconds=600):
    order = SolveOptions(Recipe.of("compact", customize))
    finished = [
        RunResult(p.status, p, audits=audit(instance, None, order, p, seconds)) for p in plans
    ]
    rows = [
        ComparisonRow(instance="i", strategy=p.strategy, backend="highs", status=p.status)
        for p in plans
    ]
    cross_check(list(zip(rows, finished, strict=True)))
    return rows


@pytest.fixture(scope="module")
def conflict():
    instance = case("conflict-01")
    return instance, bv.solve(instance, "exact"), bv.solve(instance, FIRST_FIT)


def called(plan, status):
    plan = copy.deepcopy(plan)
    plan.status = plan.pods[0].status = bv.Status(status)
    return plan


def test_a_latency_below_the_optimum_is_flagged(conflict):
    instance, exact, greedy = conflict
    honest, flattered = judged(instance, [exact, greedy])
    assert (honest.gap, honest.follower_gap, honest.flags) == (0, 0, [])
    assert flattered.gap == pytest.approx(greedy.latency / exact.latency - 1) and flattered.gap < 0
    assert (flattered.follower_gap, flattered.flags) == (2, [REPLY_NOT_BEST])


def test_it_is_flagged_without_an_optimum_and_without_an_audit(conflict):
    instance, exact, greedy = conflict
    (alone,) = judged(instance, [greedy])
    assert (alone.gap, alone.flags) == (None, [REPLY_NOT_BEST]) and "gives 35.007" in alone.notes[0]
    _, unaudited = judged(instance, [exact, greedy], seconds=0)
    assert (unaudited.follower_gap, unaudited.follower_gap_at_most) == (None, None)
    assert unaudited.flags == [REPLY_NOT_BEST]


def test_the_followers_gap_agrees_with_brute_force():
    gaps = []
    for seed in range(30):
        document = random_document(seed, racks=4, vms=4)
        plan = bv.solve(instance_of(document), FIRST_FIT)
        if plan.migrations:
            moved = {move.vm for move in plan.migrations}
            best = min((s.hotspots, s.latency) for s in states(document) if s.moved == moved)
            (row,) = judged(instance_of(document), [plan])
            assert row.follower_gap == plan.hotspots - best[0]
            assert (REPLY_NOT_BEST in row.flags) == (best[1] > plan.latency + 1e-9)
            gaps.append(row.follower_gap)
    assert len(gaps) > 10 and min(gaps) == 0 < max(gaps)


def test_proofs_that_disagree_are_flagged_and_give_no_optimum(conflict):
    instance, exact, _ = conflict
    worse = bv.solve(instance, "exact", customize=lambda m: m.stays[exact.migrations[0].vm].fix(1))
    assert worse.latency > exact.latency
    rows = judged(instance, [exact, worse])
    assert [(row.flags, row.gap) for row in rows] == [([DISAGREES], None)] * 2
    false_proof, witness = judged(instance, [worse, called(exact, "feasible")])
    assert (false_proof.flags, witness.flags) == ([DISAGREES], [])


def test_other_false_proofs_are_flagged(conflict):
    instance, exact, greedy = conflict
    assert DISAGREES in judged(instance, [called(greedy, "optimal")])[0].flags
    none = bv.solve(instance, "exact", customize=lambda m: m.stays.fix(1))
    assert judged(instance, [none, called(exact, "feasible")])[0].flags == [DISAGREES]
    assert [row.flags for row in judged(instance, [none, none])] == [[], []]


def test_gaps_follow_a_maximised_objective(conflict):
    instance = conflict[0]

    def customize(model):
        model.objective.deactivate()
        model.speed = pyo.Objective(expr=1000 - model.follower.latency, sense=pyo.maximize)

    def pinned(model):
        model.stays[conflict[1].migrations[0].vm].fix(1)

    best = bv.solve(instance, "exact", customize=customize)
    worse = called(bv.solve(instance, "exact", customize=[customize, pinned]), "feasible")
    _, row = judged(instance, [best, worse], customize)
    assert row.absolute_gap == pytest.approx(worse.latency - best.latency) and not row.flags


def test_the_table_shows_what_is_not_known_as_such():
    common = {"instance": "=cmd|<b>", "backend": "highs", "status": "feasible"}
    rows = [
        ComparisonRow(
            **common,
            strategy="a",
            absolute_gap=2.0,
            follower_gap_at_least=0,
            follower_gap_at_most=3,
        ),
        ComparisonRow(**common, strategy="b", follower_gap_at_least=1, notes=["A\nB"]),
        *(ComparisonRow(**common, strategy="c", seconds=math.pi) for _ in range(60)),
    ]
    comparison = Comparison(rows=rows, options={})
    text = str(comparison)
    assert "leader's" not in text
    assert all(cell in text for cell in ("+2 from 0", "0 to 3", "1 or more"))
    assert "=cmd|<b>, b, highs: A B" in text.splitlines() and text.count("3.14") >= 60
    assert comparison.to_csv().splitlines()[1].startswith("'=cmd|<b>,a,highs,feasible,,,,,2.0,")
    assert "<b>" not in comparison._repr_html_()
