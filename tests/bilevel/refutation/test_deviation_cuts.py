"""A deviation cut keeps every best reply, and removes what its deviation refutes."""

import math
import random

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.cutting_planes import CuttingPlaneParams, CuttingPlanes
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.refutation.deviation_cuts import DeviationCuts
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.model.recipe import Recipe
from tests import conflicting_changes
from tests.bilevel.refutation.added_variables import with_a_programme, with_added_variables
from tests.brute_force import best_replies, random_document
from tests.brute_force_checks import instance_of
from tests.support import case, slow_among

CHANGES = ["delay", "receipts", "pessimistic"]


@pytest.mark.parametrize("seed", slow_among(range(4000, 4150), range(4016, 4146)))
def test_no_cut_removes_a_reply_that_the_follower_gives(seed):
    document = random_document(seed, racks=3 + seed % 2, vms=4)
    changes = (with_added_variables if seed < 4120 else with_a_programme)(document, seed)
    ties = ("optimistic", "pessimistic")[seed % 5 < 2]
    pod, meaning = instance_of(document), changes.meaning
    task = Task(pod, SolveOptions(Recipe.of("compact", changes.customize, None), ties), Clock())
    if task.unresolvable:
        return
    compiled, follower = task.compiled(), Follower(task, on_the_model=True)
    cuts = DeviationCuts(task, compiled, compiled.high_point)
    replies = {moved: own for moved, own in best_replies(document, ties, **meaning).items() if own}
    selections = sorted(map(sorted, replies))
    for moved in random.Random(seed).sample(selections, min(3, len(selections))):
        cuts.add(follower.answer(pod.columns.vm_flags(moved)).reply)
    for moved, (state, *_) in replies.items():
        milp = compiled.selecting(cuts.milp, pod.columns.vm_flags(moved))
        found, true = task.backend.solve(milp, Clock()), meaning["leader_objective"](state)
        least = -math.inf if found.unbounded else found.objective
        assert least <= true + 1e-5 * max(1, abs(true)), (changes.story, sorted(moved))


@pytest.mark.parametrize("change", slow_among(CHANGES, set(CHANGES) - {"delay"}))
def test_deviations_need_under_half_the_rounds_of_no_good_cuts(change):
    options, pod = conflicting_changes.OPTIONS[change], case("conflict-03")
    recipe = Recipe.of("compact", options.get("customize", ()), None)

    def cuts(last_round, **params):
        task = Task(pod, SolveOptions(recipe, options.get("ties", "optimistic")), Clock())
        return CuttingPlanes(task, CuttingPlaneParams(**params)).run(last_round=last_round)

    result, optimum = cuts(100, one_by_one=0), bv.solve(pod, **options).pods[0].leader_objective
    assert result.ties_proven and result.leader_bound == pytest.approx(optimum)
    assert not cuts(2 * result.details["rounds"], deviations=False).ties_proven
