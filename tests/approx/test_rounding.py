"""The sheet, the draws and the descent, against plans evaluated from the data."""

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.compiling import compile_model
from bilevel_vnt.plan.evaluation import Remapping, evaluate
from bilevel_vnt.strategies.rounding.descent import Descent, is_better
from bilevel_vnt.strategies.rounding.drawing import Lottery
from bilevel_vnt.strategies.rounding.problem import Problem
from bilevel_vnt.strategies.rounding.sheet import Sheet
from tests.support import case


def lottery_for(name, formulation="compact", lp=None):
    """Every VM is open, for the fewest hot-spots and then the lowest latency."""
    program = compile_model(bv.build_model(case(name), formulation=formulation))
    milp = program.high_point.minimising(program.follower_objective)
    problem = Problem(program, milp, program.leader_objective)
    sheet = Sheet(problem, count_all_ports=False)
    values = np.ones(milp.width) if lp is None else lp(program)
    return program.pod, Lottery(problem, sheet, values, seed=0)


def draws(lottery, count):
    for _ in range(count):
        room = lottery.room.copy()
        if (rack_of := lottery.placement(room, noise=0, certain_first=False)) is not None:
            yield Remapping(rack_of, lottery.pairing(room))


@pytest.mark.parametrize(
    ("name", "formulation"), [("odd-01", "compact"), ("dense-04", "compact"), ("odd-02", "paper")]
)
def test_draws_fit_and_the_sheet_gives_their_true_figures(name, formulation):
    pod, lottery = lottery_for(name, formulation)
    descent, drawn = Descent(pod, lottery.sheet), list(draws(lottery, 60))
    assert drawn
    for remapping in drawn:
        after, paired = evaluate(pod, remapping), np.flatnonzero(remapping.partner >= 0)
        assert after.fits
        assert len(paired) == len(pod.racks) // 2 * 2
        assert (remapping.partner[remapping.partner[paired]] == paired).all()
        assert descent.scores(remapping) == pytest.approx([0, after.hotspots, after.latency])


def test_draws_follow_the_probabilities():
    def three_to_one(program):
        values = np.zeros(program.high_point.width)
        home = program.pod.columns.home
        values[program.place[np.arange(len(home)), home]] = 1
        values[program.place[0]] = 0
        values[program.place[0, :2]] = 0.75, 0.25
        return values

    _, lottery = lottery_for("healthy", lp=three_to_one)
    racks = [remapping.rack_of[0] for remapping in draws(lottery, 400)]
    assert np.bincount(racks) / 400 == pytest.approx([0.75, 0.25], abs=0.06)


def test_after_the_descent_no_single_move_helps():
    pod, lottery = lottery_for("fat-tree-8")
    start = next(draws(lottery, 50))
    end = Descent(pod, lottery.sheet).run(start, Clock())

    def scores(rack_of, partner=end.partner):
        after = evaluate(pod, Remapping(rack_of, partner))
        return np.array([not after.fits, after.hotspots, after.latency])

    assert is_better(scores(end.rack_of), scores(start.rack_of, start.partner))
    for vm, rack in np.ndindex(len(pod.vms), len(pod.racks)):
        moved = np.where(np.arange(len(pod.vms)) == vm, rack, end.rack_of)
        assert not is_better(scores(moved), scores(end.rack_of))
