"""The best circuits for one placement, under the user's changes, as a small MILP."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.data.arrays import NOBODY, Ints
from bilevel_vnt.data.evaluation import Remapping, rack_traffic
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.port_relief import PortRelief, cooling_shares
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Linear, Milp, Row

_NODES = 200
_GRACE = 2.0  # seconds past the limit


def re_paired(
    changes: Changes, rack_of: Ints, rival: Reply | None, backend: Backend, clock: Clock
) -> Remapping | None:
    """Return the best circuits that are no worse than the rival's for either level.

    Of equally good ones, they keep the most old circuits.
    """
    milp, circuit = _pairing_problem(changes, rack_of, rival.choice if rival else None)
    (follower, leader), old = changes.objectives, circuit[tuple(changes.pod.columns.circuits.T)]
    if rival is not None:
        milp = milp.with_rows(
            [follower.no_worse_than(rival.cost), leader.no_worse_than(rival.value)]
        )
    is_circuit, is_old = (np.isin(np.arange(milp.width), each) for each in (circuit, old))
    new = is_circuit & ~is_old & (not changes.relaxed_pod.columns.pairs_all_racks)
    aims = [follower, *[leader] * (rival is None)]
    aims += [changes.hotspots] * (not changes.minimises_hotspots)
    aims.append(Linear(new - (1.0 + new.sum()) * is_old))
    with ignoring_ctrl_c():
        found = minimise_in_order(
            milp, aims, backend, Clock(clock.remaining + _GRACE), nodes=_NODES
        )
    if found.values is None:
        return None
    return Remapping(
        rack_of, Pairing.of_matrix((circuit != NOBODY) & (found.values[circuit] > 0.5))
    )


def _pairing_problem(
    changes: Changes, rack_of: Ints, choice: dict[str, float] | None
) -> tuple[Milp, Ints]:
    """Return the rows, and as racks × racks the column of each circuit that the ports allow."""
    c = changes.relaxed_pod.columns
    milp, _ = changes.presolved(changes.choosing(changes.placing(rack_of), choice))
    possible = np.triu(np.outer(c.optical, c.optical), k=1)
    circuit = np.full(possible.shape, NOBODY)
    named = np.flatnonzero(changes.kind == Kind.CIRCUIT)
    circuit[changes.first[named], changes.second[named]] = named
    milp = milp.fixing(circuit[(circuit != NOBODY) & ~possible], 0.0)
    unnamed = possible & (circuit == NOBODY)
    milp, circuit[unnamed] = milp.with_columns(int(unnamed.sum()))
    circuit[~possible] = NOBODY
    circuit = np.maximum(circuit, circuit.T)

    racks = np.flatnonzero((circuit != NOBODY).any(axis=1))
    rows = [Row(circuit[r, circuit[r] != NOBODY], 1.0, upper=c.ports[r]) for r in racks]  # Eq. 8
    rows += [Row(circuit[possible], 1.0, len(racks) // 2)] * c.pairs_all_racks
    limits = changes.lifted.hot_above(changes.pod)[:, 2:]
    relief = PortRelief(c, rack_traffic(changes.pod, rack_of), limits)
    for rack, side in np.argwhere(relief.excess > 0).tolist():  # Eqs. 13 and 14
        shares = cooling_shares(
            relief.carried[rack, side], relief.excess[rack, side], c.ports[rack]
        )
        columns = changes.hot[rack, 1 + side], *circuit[rack, shares > 0]
        rows.append(Row(columns, [1.0, *shares[shares > 0]], lower=1.0))
        best = np.argsort(-shares)[: c.ports[rack] + 1]
        needed = best[:-1][shares[best].sum() - shares[best[:-1]] < 1 - LOAD_TOLERANCE]
        rows += [
            Row([columns[0], circuit[rack, s]], 1.0, lower=1.0) for s in needed if shares[s] % 1
        ]
    return milp.with_rows(rows), circuit
