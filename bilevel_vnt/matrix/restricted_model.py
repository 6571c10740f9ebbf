"""The changed model with only some VMs free to move: the built-in rows, and then the changes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp


def with_changes(base: CompiledModel, changes: Changes, *, whole_leader: bool) -> CompiledModel:
    """Return an unchanged model, less its lifted rows, with the user's changes added.

    With `whole_leader` it has a `stays` for every VM, and gets only the leader's own rows.
    """
    if whole_leader:
        own = ~changes.follower_rows & ~changes.milp.rows_touching(changes.follower_columns)
        milp, rows = changes.milp.only_rows(own), np.flatnonzero(own)
    else:
        milp, rows = changes.presolved(changes.holding(base.movable))
    is_open = (milp.lower < milp.upper) & (changes.follower_columns != whole_leader)
    added = np.flatnonzero(changes.added & (is_open | ~changes.follower_columns))
    clashes = np.flatnonzero(changes.added & changes.follower_columns & (milp.lower > milp.upper))
    added = np.append(added, clashes)
    mapping, constants = _substitution(base, changes, milp, added, whole_leader)

    def translated(objective: Linear) -> Linear:
        return Linear(objective.weights @ mapping, objective.at(constants))

    def joined(name: str, more: np.ndarray) -> np.ndarray:
        return np.append(getattr(base.high_point, name), more)

    ours = base.high_point.with_columns(len(added))[0].matrix
    theirs = sparse.csr_array(milp.matrix @ mapping)
    theirs.eliminate_zeros()
    by_column: dict[str, Any] = {
        n: joined(n, getattr(milp, n)[added]) for n in ("lower", "upper", "integer")
    }
    by_column["magnitude"] = joined("magnitude", milp.magnitude[added])
    for name in ("integer", "magnitude"):
        by_column[name][base.latency] = getattr(milp, name)[changes.latency]
    high_point = Milp(
        matrix=sparse.vstack([ours, theirs], format="csr"),
        row_lower=joined("row_lower", milp.row_lower),
        row_upper=joined("row_upper", milp.row_upper - milp.matrix @ constants),
        row_size=joined("row_size", milp.row_size),
        cost=np.zeros(mapping.shape[1]),
        **by_column,
    )
    leader = translated(changes.leader_objective)
    return replace(
        base,
        high_point=high_point.minimising(leader),
        variables=base.variables + [changes.variables[column] for column in added.tolist()],
        constraints=base.constraints + [changes.constraints[row] for row in rows.tolist()],
        follower_columns=np.append(base.follower_columns, changes.follower_columns[added]),
        follower_rows=np.append(base.follower_rows, changes.follower_rows[rows]),
        user_columns=np.append(base.user_columns, np.ones(len(added), dtype=bool)),
        user_rows=np.append(base.user_rows, np.ones(len(rows), dtype=bool)),
        leader_objective=leader,
        follower_objective=translated(changes.follower_objective),
        follower_offset=translated(changes.follower_offset),
        leader_sign=changes.leader_sign,
        follower_sign=changes.follower_sign,
        unresolvable=changes.unresolvable,
    )


def _substitution(
    base: CompiledModel, changes: Changes, milp: Milp, added: Ints, whole_leader: bool
) -> tuple[sparse.csr_array, Floats]:
    """Return (M, b) such that the columns of the changes are M · x + b, for the model's x."""
    c, kind, first, second = changes.pod.columns, changes.kind, changes.first, changes.second
    column = np.full(milp.width, -1)
    places, circuits = np.flatnonzero(kind == Kind.PLACE), np.flatnonzero(kind == Kind.CIRCUIT)
    places = places[base.movable[first[places]]]
    column[places] = base.place[first[places], second[places]]
    deciding: Flags = base.movable | whole_leader
    column[changes.stays[deciding]] = base.stays[deciding]
    column[circuits] = base.circuit[first[circuits], second[circuits]]
    column[changes.hot], column[changes.latency] = base.hot, base.latency
    column[added] = base.high_point.width + np.arange(len(added))

    direct, vms = np.flatnonzero(column >= 0), np.flatnonzero(base.movable)
    shape = len(vms), *changes.load.shape  # a term for each movable VM in each load
    weights = np.append(np.ones(len(direct)), np.broadcast_to(c.demand[vms, None], shape))
    theirs = np.append(direct, np.broadcast_to(changes.load, shape))
    ours = np.append(column[direct], np.broadcast_to(base.place[vms, :, None], shape))
    size = milp.width, base.high_point.width + len(added)
    constants = np.where(column >= 0, 0.0, np.clip(0.0, milp.lower, milp.upper))
    return sparse.csr_array((weights, (theirs, ours)), shape=size), constants
