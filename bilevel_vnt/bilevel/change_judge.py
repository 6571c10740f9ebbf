"""Many placements of a small pod at once, under changes that add no variable."""

from functools import reduce

import numpy as np

from bilevel_vnt.bilevel.batch_judge import BatchJudge, Verdicts
from bilevel_vnt.data.columns import Floats, Ints
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE, LOAD_TOLERANCE
from bilevel_vnt.matrix.changes import Changes, Kind

_COST, _VALUE, _HOTSPOTS = -3, -2, -1  # the last rows
_FOLLOWERS_TIE = 1e-8


def can_judge(changes: Changes) -> bool:
    """Tell whether a remapping decides every variable: none is added, and none gains by rising."""
    milp, weights = changes.milp, np.array([aim.weights for aim in changes.objectives])
    pushed = milp.matrix < 0
    gauges = np.append(changes.hot, changes.latency)
    return not (
        (changes.added & (milp.lower != milp.upper)).any()
        or (weights[:, gauges] < 0).any()
        or pushed[:, changes.hot.ravel()].nnz
        or pushed[~changes.follower_rows][:, [changes.latency]].nnz
        or changes.lifted.changes_figures
        or milp.integer[changes.latency]
        or changes.unresolvable
    )


class ChangeJudge(BatchJudge):
    def __init__(self, changes: Changes, *, pessimistic: bool) -> None:
        super().__init__(changes.pod)
        self.changes, self.tie, milp = changes, -1.0 if pessimistic else 1.0, changes.milp
        aims = [*changes.objectives, changes.hotspots]
        self.matrix = np.vstack([milp.matrix.toarray(), *(aim.weights for aim in aims)])
        constants = np.where(changes.added, milp.lower, 0.0)
        self.offsets = self.matrix @ constants + [*-milp.row_upper, *(a.constant for a in aims)]
        self.slack = LOAD_TOLERANCE * milp.row_size
        self.latency_weight = float(self.matrix[_VALUE, changes.latency])
        late = np.isin(changes.kind, (Kind.CIRCUIT, Kind.LATENCY))
        late[changes.hot[:, 1:]] = True
        self.late_rows = np.flatnonzero(self.matrix[:_COST, late].any(axis=1))  # need the circuits

    @property
    def cells(self) -> int:
        late = (len(self.late_rows) + 4) * len(self.pairings)
        return super().cells + late + len(self.changes.kind) + len(self.matrix)

    def least_rest(self, migrations: int) -> float:
        changes, weights = self.changes, self.matrix[_VALUE]
        stays = np.sort(weights[changes.stays])[: len(changes.stays) - migrations]
        others = (weights < 0) & changes.follower_columns & ~changes.added
        return float(
            self.offsets[_VALUE] + stays.sum() + weights[others] @ changes.milp.upper[others]
        )

    def judge(self, rack_of: Ints, latency: Floats | None = None) -> Verdicts:
        changes, rows, count = self.changes, self.late_rows, len(rack_of)
        excess = self._on_the_placement(rack_of)
        broken = excess[:_COST] > self.slack[:, None]
        broken[rows] = False
        late = self._with_circuits(rack_of, excess, [*rows, _COST, _VALUE, _HOTSPOTS])

        weights = self.matrix[[*rows, _COST, _VALUE, _HOTSPOTS], changes.latency]
        floors = [own / -weight for own, weight in zip(late, weights, strict=True) if weight < 0]
        time = self._latency(rack_of) if latency is None else latency
        late += weights[:, None, None] * reduce(np.maximum, floors, time)
        late_broken = (late[:_COST] > self.slack[rows, None, None]) & (weights[:_COST] >= 0)[
            :, None, None
        ]

        def keeps(level: np.ndarray) -> np.ndarray:
            return ~(broken[level].any(axis=0) | late_broken[level[rows]].any(axis=0))

        costs = np.where(keeps(changes.follower_rows), late[_COST], np.inf)
        cost = costs.min(axis=0)
        allowed = keeps(~changes.follower_rows) & _within(costs, cost, _FOLLOWERS_TIE)
        ties = np.where(allowed, self.tie * late[_VALUE], np.inf)
        best = _within(ties, ties.min(axis=0), LATENCY_TOLERANCE)
        chosen = np.where(best, late[_HOTSPOTS], np.inf).argmin(axis=0), np.arange(count)
        value = np.where(allowed[chosen], late[_VALUE][chosen], np.inf)
        return Verdicts(cost, value, late[_HOTSPOTS][chosen].round().astype(np.int64), chosen[0])

    def _on_the_placement(self, rack_of: Ints) -> Floats:
        """Return rows × placements: what the places, the loads and the hot racks add up to."""
        changes, loads = self.changes, self.loads(rack_of)
        values = np.zeros((len(changes.kind), len(rack_of)))
        places = np.flatnonzero(changes.kind == Kind.PLACE)
        values[places] = rack_of.T[changes.first[places]] == changes.second[places, None]
        values[changes.load] = loads.transpose(1, 2, 0)
        values[changes.hot[:, 0]] = self.test.hot_racks(loads).T
        return self.matrix @ values + self.offsets[:, None]

    def _with_circuits(self, rack_of: Ints, excess: Floats, rows: list[int]) -> Floats:
        """Return these rows × pairings × placements, with the circuits and the hot ports added."""
        changes, racks, matrix = self.changes, len(self.racks), self.matrix[rows]
        circuits = np.flatnonzero(changes.kind == Kind.CIRCUIT)
        paired = self.pairings[:, changes.first[circuits] * racks + changes.second[circuits]]
        total = excess[rows, None, :] + (matrix[:, circuits] @ paired.T)[:, :, None]
        traffic = self.traffic(rack_of)
        for flow, columns in zip(
            (traffic, traffic.swapaxes(0, 1)), changes.hot[:, 1:].T, strict=True
        ):
            hot = (
                self.test.hot_ports(flow.sum(axis=1)[:, None] - flow).reshape(
                    racks * racks, len(rack_of)
                )
                * 1.0
            )
            for row in np.flatnonzero(matrix[:, columns].any(axis=1)):
                total[row] += (self.pairings * np.repeat(matrix[row, columns], racks)) @ hot
        return total

    def _latency(self, rack_of: Ints) -> Floats:
        c = self.columns
        data = c.size * ((rack_of != c.home) & (rack_of != c.partner[c.home]))
        sent = data @ (c.home[:, None] == self.racks)
        received = np.einsum("pv,pvr->pr", data, rack_of[:, :, None] == self.racks)
        return np.maximum(sent / c.migration_out, received / c.migration_in).max(axis=1)


def _within(values: Floats, least: Floats, tolerance: float) -> np.ndarray:
    """Tell which of the finite values tie with the least of their column."""
    finite = np.where(np.isfinite(least), least, 0.0)
    return np.isfinite(values) & (values <= finite + tolerance * np.abs(finite))
