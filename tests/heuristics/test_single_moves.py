"""Both incremental evaluators, in NumPy and compiled, against the figures by definition."""

import numpy as np
import pytest

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.heuristics.local_search.annealer import Annealer
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.single_moves import MoveEvaluator
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, random_fabric


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("draw", [random_document, random_fabric])
def test_random_moves_keep_the_true_figures(seed, draw):
    pod = from_document(draw(seed, racks=4 + seed % 3, vms=10))
    rng, moves = np.random.default_rng(seed), MoveEvaluator(pod, current_state(pod))
    compiled = Annealer(Task(pod, SolveOptions(seed=seed), Clock()), LocalSearchParams())
    for _ in range(40):
        vm, rack = rng.integers(len(pod.vms)), rng.integers(len(pod.racks))
        foreseen = moves.electrical_after(vm)[:, :, rack]
        moves.move(vm, rack)
        true = evaluate(pod, Remapping(moves.rack_of, moves.pairing))
        for figure in ("load", "electrical", "time"):
            assert getattr(moves, figure) == pytest.approx(getattr(true, figure), abs=1e-9)
        assert foreseen == pytest.approx(true.electrical, abs=1e-9)

        compiled.load(Remapping(moves.rack_of, moves.pairing))
        expected = true.latency, true.migrations, true.hotspots
        assert compiled.snapshot().figures == pytest.approx(expected)
