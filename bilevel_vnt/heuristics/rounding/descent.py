"""Improving a draw by moving one VM at a time, for as long as the scores fall."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.heuristics.rounding.problem import RoundingParams, RoundingProblem
from bilevel_vnt.heuristics.rounding.row_evaluator import RowEvaluator
from bilevel_vnt.heuristics.single_moves import MoveEvaluator

_CLOSE = 1e-9


def is_better(scores: Floats, others: Floats) -> bool:
    """Compare by the first score in which they differ."""
    return _best(np.array([others, scores]), 0) == 1


def _best(scores: Floats, current: int) -> int:
    """Return the row with the lowest scores in turn; `current` unless another beats it."""
    left = np.arange(len(scores))
    for column in scores.T:
        least = column[left].min()
        left = left[column[left] <= least + _CLOSE * abs(least)]
    return current if current in left else int(left[0])


class Descent:
    def __init__(self, pod: Instance, evaluator: RowEvaluator) -> None:
        self.pod, self.evaluator = pod, evaluator
        self.moves = MoveEvaluator(pod, current_state(pod))

    def run(self, remapping: Remapping, clock: Clock, *, cooling: bool = False) -> Remapping:
        """Pass over the VMs and re-pair the racks, by turns.

        `cooling` follows the load above the thresholds instead of the objectives, and stops once
        no row is breached: a count of hot-spots does not show that a move was a step forward.
        """
        for _ in range(RoundingParams.most_passes):
            before, remapping = remapping, self._pass(remapping, clock, cooling)
            scores = self.scores(remapping)
            matched = with_cool_pairing(self.pod, remapping.rack_of, remapping.pairing)
            if self.evaluator.permits(matched) and is_better(self.scores(matched), scores):
                remapping = matched
            elif np.array_equal(before.rack_of, remapping.rack_of):
                break
            if cooling and self.scores(remapping)[0] == 0:
                break
        return remapping

    def scores(self, remapping: Remapping) -> Floats:
        """Return the breach of the rows, the objective and the tie."""
        hot = evaluate(self.pod, remapping).hot[:, 1:]
        return self.evaluator.scores(self.evaluator.excess(remapping)[:, None], hot.reshape(-1, 1))[
            0
        ]

    def _pass(self, start: Remapping, clock: Clock, cooling: bool) -> Remapping:
        """Give each open VM in turn its best rack, under the same circuits."""
        evaluator, moves = self.evaluator, self.moves
        moves.reset(start)
        rack_of, excess = moves.rack_of, evaluator.excess(start)
        for position, vm in enumerate(evaluator.vms.tolist()):
            if clock.expired:
                break
            rows = (
                evaluator.moves[position * evaluator.racks : (position + 1) * evaluator.racks]
                .toarray()
                .T
            )
            rows += (excess - rows[:, rack_of[vm]])[:, None]
            ports = moves.electrical_after(vm)
            fits = evaluator.may_move[position] & (rows <= evaluator.slack[:, None])[
                evaluator.hard
            ].all(axis=0)
            fits[rack_of[vm]] = True
            targets = np.flatnonzero(fits)
            hot = moves.test.hot_ports(ports).reshape(-1, evaluator.racks)
            scores = evaluator.scores(rows[:, targets], hot[:, targets])
            if cooling:
                scores[:, 1] = self._heat(rows[:, targets], ports[:, :, targets])
            rack = targets[_best(scores, int(targets.searchsorted(rack_of[vm])))]
            if rack != rack_of[vm]:
                moves.move(vm, rack)
            excess = rows[:, rack]
        return Remapping(rack_of, start.pairing)

    def _heat(self, excess: Floats, ports: Floats) -> Floats:
        """Square roots favour the hot-spots that are nearly cool."""
        limit = self.moves.test.port_limit[:, None, None]
        over = (ports - limit) / np.where(limit > 0, limit, 1.0)
        over = np.vstack([over.reshape(-1, ports.shape[2]), excess[self.evaluator.tipping]])
        return np.sqrt(np.maximum(over, 0.0)).sum(axis=0)


def cooled(problem: RoundingProblem, start: Remapping, clock: Clock) -> Remapping | None:
    """Take load off the hot-spots until the rows hold; then undo what the objective dislikes."""
    descent = Descent(problem.compiled.pod, RowEvaluator(problem, count_all_ports=False))
    remapping = descent.run(start, clock, cooling=True)
    return None if descent.scores(remapping)[0] > 0 else descent.run(remapping, clock)
