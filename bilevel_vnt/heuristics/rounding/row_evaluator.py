"""A problem's rows, arranged to judge many remappings without a solver.

A remapping decides `place`, `stays` and `circuit`. A *gauge* is a further column that rows push
up from below, such as the latency or a hot-spot. Rows on decisions and gauges are judged here;
those with any other open column are left to a solver.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import NO_COLUMN
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.matrix.row_groups import ROUTING, rows_of
from bilevel_vnt.matrix.scaling import activity_range
from bilevel_vnt.model.changes import PAIRING, STRUCTURAL


class RowEvaluator:
    """Each row reads `decided · x + gauged · gauges ≤ limit`; the last two are the objectives.

    `moves` gives the change in every row for each open VM on each rack, and `links` for each
    rack with each partner. A *hard* row is on decisions alone.
    """

    def __init__(self, problem: RoundingProblem, *, count_all_ports: bool) -> None:
        compiled, milp = problem.compiled, problem.milp
        self.vms, self.racks = problem.open_vms, len(compiled.hot)
        self.home = compiled.pod.columns.home
        self._moves, self._links = _move_columns(problem), _link_columns(problem)
        decided = np.zeros(milp.width, dtype=bool)
        decided[self._moves.indices] = decided[self._links.indices] = True
        constants = _constants(problem, decided)
        unknown = np.isnan(constants)

        tie = np.pad(problem.tie.weights, (0, milp.width - len(problem.tie.weights)))
        is_gauge = (milp.cost > 0) | (tie > 0)
        is_gauge[[compiled.latency, *compiled.hot.ravel()]] = True
        self.gauges = np.flatnonzero(is_gauge & unknown)
        self.lower, self.upper = milp.lower[self.gauges], milp.upper[self.gauges]
        self.whole = milp.integer[self.gauges]

        matrix, limit, slack = _as_upper_limits(
            milp.without_rows(rows_of(compiled, STRUCTURAL + PAIRING + ROUTING)),
            unknown & ~is_gauge,
        )
        low, high = (np.where(unknown, side, constants) for side in (milp.lower, milp.upper))
        binding = activity_range(matrix, low, np.where(decided, 1.0, high))[1] > limit
        matrix, limit, slack = matrix[binding], limit[binding], slack[binding]
        gauged = matrix[:, self.gauges]
        count, pushing = np.diff(gauged.indptr), (gauged < 0).sum(axis=1)
        floors, caps = np.flatnonzero((count == 1) & (pushing == 1)), np.flatnonzero(pushing == 0)
        floors = floors[np.argsort(gauged[floors].indices, kind="stable")]
        order = np.concatenate([floors, caps])
        self.floors, self.caps = slice(len(floors)), slice(len(floors), len(order))
        self.hard = np.append(count[order] == 0, [False, False])
        self.slack = np.append(slack[order], [0.0, 0.0])
        self.tipping = np.flatnonzero(self.whole[gauged[floors].indices])  # as Eq. 15 does
        self._floor_weights = -gauged[floors].data
        self._floored, self._floor_starts = np.unique(gauged[floors].indices, return_index=True)

        matrix = sparse.vstack([matrix[order], sparse.csr_array([milp.cost, tie])], format="csr")
        limit = np.append(limit[order], [-milp.offset, -problem.tie.constant])
        self._gauged = matrix[len(floors) :][:, self.gauges]
        self._constants = np.nan_to_num(constants)
        self._base = matrix @ self._constants - limit
        self.moves, self.links = (self._moves @ matrix.T).tocsr(), (self._links @ matrix.T).tocsr()
        self.may_move = _permitted(milp, self._moves, self.racks)
        self.may_link = (self._links @ (milp.upper < 0.5)).reshape(-1, self.racks) == 0
        self._must_link = (self._links @ (milp.lower > 0.5)).reshape(-1, self.racks) > 0
        full = self._must_link.sum(axis=1) >= np.maximum(problem.fabric.ports, 1)
        self.may_link[full] &= self._must_link[full]

        ports = compiled.hot[:, 1:].ravel()
        watched = milp.only_rows(
            np.flatnonzero(rows_of(compiled, ["uplink_hotspot", "downlink_hotspot"]))
        )
        counted = count_all_ports | np.isin(ports, watched.matrix.indices)
        self._ports = np.flatnonzero(counted & np.isin(ports, self.gauges))
        self._port_gauges = np.searchsorted(self.gauges, ports[self._ports])

    @property
    def room(self) -> Floats:
        """What each row may take before any decision is counted."""
        return self.slack - self._base

    def excess(self, remapping: Remapping) -> Floats:
        """Return by how much the decisions alone exceed each row's limit."""
        moves, links = self._chosen(remapping)
        return self._base + self.moves[moves].sum(axis=0) + self.links[links].sum(axis=0)

    def permits(self, remapping: Remapping) -> bool:
        """Tell whether it keeps the bounds of the decisions, and the hard rows."""
        moves, links = self._chosen(remapping)
        in_bounds = self.may_move.ravel()[moves].all() and self.may_link.ravel()[links].all()
        in_bounds = in_bounds and self._must_link.ravel()[links].sum() == self._must_link.sum()
        return bool(in_bounds and (self.excess(remapping) <= self.slack)[self.hard].all())

    def scores(self, excess: Floats, hot_ports: Flags) -> Floats:
        """(breach of the rows, objective, tie) for each column of `excess` and `hot_ports`."""
        gauges = self._gauge_values(excess, hot_ports)
        totals = excess[self.caps.start :] + self._gauged @ gauges
        breach = np.maximum(totals[:-2] - self.slack[self.caps, None], 0).sum(axis=0)
        breach += np.maximum(gauges / (1 + LOAD_TOLERANCE) - self.upper[:, None], 0).sum(axis=0)
        return np.column_stack([breach, totals[-2], totals[-1]])

    def values(self, remapping: Remapping, hot_ports: Flags) -> Floats:
        """Return the decisions and the gauges, and 0 for any other open column."""
        moves, links = self._chosen(remapping)
        values = self._constants + self._moves[moves].sum(axis=0) + self._links[links].sum(axis=0)
        excess = self.excess(remapping)[:, None]
        values[self.gauges] = self._gauge_values(excess, hot_ports.reshape(-1, 1))[:, 0]
        return values

    def _gauge_values(self, excess: Floats, hot_ports: Flags) -> Floats:
        gauges = np.repeat(self.lower[:, None], excess.shape[1], axis=1)
        if len(self._floored):
            over = excess[self.floors]
            over = np.where(over > self.slack[self.floors, None], over, np.minimum(over, 0))
            least = np.maximum.reduceat(over / self._floor_weights[:, None], self._floor_starts)
            gauges[self._floored] = np.maximum(gauges[self._floored], least)
        gauges[self.whole] = np.ceil(gauges[self.whole] * (1 - LOAD_TOLERANCE))
        ports = self._port_gauges
        gauges[ports] = np.maximum(gauges[ports], hot_ports[self._ports])
        return np.where(np.isfinite(gauges), gauges, 0.0)

    def _chosen(self, remapping: Remapping) -> tuple[Ints, Ints]:
        """Return the rows of `moves` and of `links`."""
        moves = np.arange(len(self.vms)) * self.racks + remapping.rack_of[self.vms]
        return moves, np.flatnonzero(remapping.pairing.matrix)


def _move_columns(problem: RoundingProblem) -> Any:
    """(open VM, rack) × columns: those that are 1 if the VM ends up on the rack."""
    compiled, vms = problem.compiled, problem.open_vms
    place = compiled.place[vms]
    at_home = np.arange(len(vms)) * place.shape[1] + compiled.pod.columns.home[vms]
    options = np.concatenate([np.arange(place.size), at_home])
    columns = np.concatenate([place.ravel(), compiled.stays[vms]])
    shape = place.size, problem.milp.width
    return sparse.csr_array((np.ones(len(options)), (options, columns)), shape=shape)


def _link_columns(problem: RoundingProblem) -> Any:
    """(rack, partner) × columns. Where both orders are one column, each sets half of it."""
    circuit = problem.compiled.circuit.ravel()
    options = np.flatnonzero(circuit != NO_COLUMN)
    columns = circuit[options]
    share = 1 / np.bincount(columns)[columns]
    return sparse.csr_array((share, (options, columns)), shape=(circuit.size, problem.milp.width))


def _constants(problem: RoundingProblem, decided: Flags) -> Floats:
    """Return the value of each column that cannot change, 0 for a decision, and else NaN."""
    compiled, milp = problem.compiled, problem.milp
    values = np.where(milp.lower == milp.upper, milp.lower, np.nan)
    vms, racks = np.nonzero(compiled.place != NO_COLUMN)
    values[compiled.place[vms, racks]] = compiled.pod.columns.home[vms] == racks
    values[compiled.stays[compiled.stays != NO_COLUMN]] = 1.0
    values[decided] = 0.0
    return values


def _as_upper_limits(milp: Milp, opaque: Flags) -> tuple[Any, Floats, Floats]:
    """Return the rows without an opaque column, as matrix · x ≤ limit, and their tolerances."""
    milp = milp.only_rows(~milp.rows_touching(opaque))
    size = np.where(milp.row_size > 0, milp.row_size, abs(milp.matrix).sum(axis=1))
    milp = replace(milp, row_size=size)
    upper, lower = (milp.only_rows(np.isfinite(side)) for side in (milp.row_upper, milp.row_lower))
    return (
        sparse.vstack([upper.matrix, -lower.matrix], format="csr"),
        np.concatenate([upper.row_upper, -lower.row_lower]),
        LOAD_TOLERANCE * np.concatenate([upper.row_size, lower.row_size]),
    )


def _permitted(milp: Milp, options: Any, racks: int) -> Flags:
    """Return choosers × racks: the choices that keep every column that is held at 0 or 1."""
    sets = (options != 0).astype(float)
    forbidden = (sets @ (milp.upper < 0.5)).reshape(-1, racks) > 0
    required = (sets @ (milp.lower > 0.5)).reshape(-1, racks)
    return ~forbidden & (required == required.sum(axis=1, keepdims=True))
