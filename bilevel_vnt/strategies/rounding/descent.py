"""Improving a draw by moving one VM at a time, for as long as the scores fall."""

import numpy as np

from bilevel_vnt.clock import Clock
from bilevel_vnt.instance.columns import Floats, Ints, group_by, sum_by
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import Remapping, electrical_limits, evaluate, tolerated
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.strategies.rounding.sheet import Sheet

_CLOSE = 1e-9
_MAX_SWEEPS = 10


def is_better(scores: Floats, others: Floats) -> bool:
    """By the first score in which they differ."""
    return _best(np.array([others, scores]), 0) == 1


def _best(scores: Floats, current: int) -> int:
    """The row with the lowest scores in turn; `current` unless another beats it."""
    left = np.arange(len(scores))
    for column in scores.T:
        least = column[left].min()
        left = left[column[left] <= least + _CLOSE * abs(least)]
    return current if current in left else int(left[0])


class Descent:
    def __init__(self, pod: Instance, sheet: Sheet) -> None:
        c = pod.columns
        self.pod, self.sheet = pod, sheet
        self.limit = tolerated(electrical_limits(pod))[:, None, None]
        looped = c.source == c.target
        self.outgoing, _ = group_by(np.where(looped, len(c.home), c.source), len(c.home) + 1)
        self.incoming, _ = group_by(np.where(looped, len(c.home), c.target), len(c.home) + 1)

    def run(self, remapping: Remapping, clock: Clock, *, cooling: bool = False) -> Remapping:
        """Sweep and re-pair in turn.

        `cooling` follows the load above the thresholds instead of the objectives, and stops once
        no row is breached: a count of hot-spots does not show that a move was a step forward.
        """
        for _ in range(_MAX_SWEEPS):
            before, remapping = remapping, self._sweep(remapping, clock, cooling)
            scores = self.scores(remapping)
            matched = Remapping(remapping.rack_of, best_pairing(self.pod, remapping.rack_of))
            if self.sheet.permits(matched) and is_better(self.scores(matched), scores):
                remapping = matched
            elif np.array_equal(before.rack_of, remapping.rack_of):
                break
            if cooling and self.scores(remapping)[0] == 0:
                break
        return remapping

    def scores(self, remapping: Remapping) -> Floats:
        """The breach of the rows, the objective and the tie."""
        hot = evaluate(self.pod, remapping).hot[:, 1:]
        return self.sheet.scores(self.sheet.excess(remapping)[:, None], hot.reshape(-1, 1))[0]

    def _sweep(self, start: Remapping, clock: Clock, cooling: bool) -> Remapping:
        """Give each open VM in turn its best rack, under the same circuits."""
        sheet, racks = self.sheet, np.arange(self.sheet.racks)
        rack_of, excess = start.rack_of.copy(), sheet.excess(start)
        electrical = evaluate(self.pod, start).electrical
        far = (racks[:, None] != racks) & (start.partner[:, None] != racks)
        for position, vm in enumerate(sheet.vms.tolist()):
            if clock.expired:
                break
            rows = sheet.moves[position * sheet.racks : (position + 1) * sheet.racks].toarray().T
            rows += (excess - rows[:, rack_of[vm]])[:, None]
            ports = self._port_loads(vm, rack_of, far)
            ports += (electrical - ports[:, :, rack_of[vm]])[:, :, None]
            fits = sheet.may_move[position] & (rows <= sheet.slack[:, None])[sheet.hard].all(axis=0)
            fits[rack_of[vm]] = True
            targets = np.flatnonzero(fits)
            hot = (ports > self.limit).reshape(-1, sheet.racks)
            scores = sheet.scores(rows[:, targets], hot[:, targets])
            if cooling:
                scores[:, 1] = self._heat(rows[:, targets], ports[:, :, targets])
            rack_of[vm] = rack = targets[_best(scores, int(targets.searchsorted(rack_of[vm])))]
            excess, electrical = rows[:, rack], ports[:, :, rack]
        return Remapping(rack_of, start.partner)

    def _heat(self, excess: Floats, ports: Floats) -> Floats:
        """Square roots favour the hot-spots that are nearly cool."""
        over = (ports - self.limit) / np.where(self.limit > 0, self.limit, 1.0)
        over = np.vstack([over.reshape(-1, ports.shape[2]), excess[self.sheet.tipping]])
        return np.sqrt(np.maximum(over, 0.0)).sum(axis=0)

    def _port_loads(self, vm: int, rack_of: Ints, far: Floats) -> Floats:
        """Racks × (out, in) × the VM's rack: the electrical traffic of its links."""
        c, racks = self.pod.columns, np.arange(len(far))
        sent, received = (
            far * sum_by(rack_of[peer[links]], c.bandwidth[links], len(far))[:, None]
            for peer, links in ((c.target, self.outgoing[vm]), (c.source, self.incoming[vm]))
        )
        loads = np.stack([received, sent], axis=1)
        loads[racks, :, racks] = np.column_stack([sent.sum(axis=0), received.sum(axis=0)])
        return loads
