"""The evaluator, the draws and the descent, against plans evaluated from the data."""

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.heuristics.rounding.descent import Descent, is_better
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.heuristics.rounding.row_evaluator import RowEvaluator
from bilevel_vnt.heuristics.rounding.sampler import PlacementSampler
from bilevel_vnt.matrix.compiling import compile_model
from tests.support import case


def lottery_for(name, formulation="compact", lp=None):
    """Every VM is open, for the fewest hot-spots and then the lowest latency."""
    compiled = compile_model(bv.build_model(case(name), formulation=formulation))
    milp = compiled.high_point.minimising(compiled.follower_objective)
    problem = RoundingProblem(compiled, milp, compiled.leader_objective)
    evaluator = RowEvaluator(problem, count_all_ports=False)
    values = np.ones(milp.width) if lp is None else lp(compiled)
    return compiled.pod, PlacementSampler(problem, evaluator, values, seed=0)


def draws(sampler, count):
    for _ in range(count):
        room = sampler.room.copy()
        if (rack_of := sampler.placement(room, noise=0, certain_first=False)) is not None:
            yield Remapping(rack_of, sampler.pairing(room))


@pytest.mark.parametrize(
    ("name", "formulation"), [("odd-01", "compact"), ("dense-04", "compact"), ("odd-02", "paper")]
)
def test_draws_fit_and_the_sheet_gives_their_true_figures(name, formulation):
    pod, sampler = lottery_for(name, formulation)
    descent, drawn = Descent(pod, sampler.evaluator), list(draws(sampler, 60))
    assert drawn
    for remapping in drawn:
        after, paired = evaluate(pod, remapping), remapping.pairing.counts
        assert after.fits
        assert (paired.sum(), paired.max()) == (len(pod.racks) // 2 * 2, 1)
        assert descent.scores(remapping) == pytest.approx([0, after.hotspots, after.latency])


def test_draws_follow_the_probabilities():
    def three_to_one(compiled):
        values = np.zeros(compiled.high_point.width)
        home = compiled.pod.columns.home
        values[compiled.place[np.arange(len(home)), home]] = 1
        values[compiled.place[0]] = 0
        values[compiled.place[0, :2]] = 0.75, 0.25
        return values

    _, sampler = lottery_for("healthy", lp=three_to_one)
    racks = [remapping.rack_of[0] for remapping in draws(sampler, 400)]
    assert np.bincount(racks) / 400 == pytest.approx([0.75, 0.25], abs=0.06)


def test_after_the_descent_no_single_move_helps():
    pod, sampler = lottery_for("fat-tree-8")
    start = next(draws(sampler, 50))
    end = Descent(pod, sampler.evaluator).run(start, Clock())

    def scores(rack_of, pairing=end.pairing):
        after = evaluate(pod, Remapping(rack_of, pairing))
        return np.array([not after.fits, after.hotspots, after.latency])

    assert is_better(scores(end.rack_of), scores(start.rack_of, start.pairing))
    for vm, rack in np.ndindex(len(pod.vms), len(pod.racks)):
        moved = np.where(np.arange(len(pod.vms)) == vm, rack, end.rack_of)
        assert not is_better(scores(moved), scores(end.rack_of))
