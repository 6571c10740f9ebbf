"""A bound on a changed objective of the leader's, from the user's rows and a few built-in facts."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.data.arrays import Flags, Floats, group_by
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, tolerated
from bilevel_vnt.errors import ModelError, SolverError
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Linear, Milp, Row, row_numbers

_NODES = 200
_MOST_ROWS = 10_000  # of the user's; beyond that, a solver would take longer than the search


def leader_bound(
    changes: Changes, rules: PlacementRules, latency: float, backend: Backend, clock: Clock
) -> float:
    """Return a value that no plan beats, given a `latency` that none beats."""
    milp, leader = changes.milp.bounded([changes.latency], lower=latency), changes.leader_objective
    used = leader.weights != 0
    ends = leader.weights[used] * [milp.lower[used], milp.upper[used]]
    bound = float(ends.min(axis=0).sum()) + leader.constant
    if changes.minimises_latency and changes.latency not in milp.matrix.indices:
        return bound
    milp = load_relaxation(changes, rules).bounded([changes.latency], lower=latency)
    with suppress(ModelError, SolverError):  # this relaxation may be unbounded
        found = backend.solve(milp.minimising(leader), clock, nodes=_NODES).bound
        bound = max(bound, found) if found < math.inf else bound
    return bound


def load_relaxation(changes: Changes, rules: PlacementRules) -> Milp:
    """Return the user's rows, with the racks' loads in place of the whole placement.

    The loads add up to the VMs' demand, fit the racks, make them hot, and hold the VMs that a row
    or the objective names. Of very many rows, it leaves out those that name single VMs.
    """
    c, milp = rules.narrowed_pod.columns, changes.milp
    room = np.minimum(tolerated(c.capacity), tolerated(c.demand.sum(axis=0)))
    rows = list(_switched_racks(changes, room))
    if len(milp.row_upper) > _MOST_ROWS:
        few = ~milp.rows_touching(changes.kind == Kind.PLACE)
        milp = milp.only_rows(few & (few.sum() <= _MOST_ROWS))
    in_use = changes.leader_objective.weights != 0
    in_use[milp.matrix.indices] = True

    for loads, total in zip(changes.load.T, c.demand.sum(axis=0), strict=True):
        rows.append(Row(loads, 1.0, total * (1 - LOAD_TOLERANCE), total * (1 + LOAD_TOLERANCE)))
    for rack, k in np.argwhere(in_use[changes.hot[:, :1]] & (rules.hot_above < room)[:, :2]):
        cool, columns = rules.hot_above[rack, k], [changes.load[rack, k], changes.hot[rack, 0]]
        rows.append(Row(columns, [1.0, cool - room[rack, k]], upper=cool))
    rows += _places_within_loads(changes, in_use, room)
    milp = milp.bounded(changes.load.ravel(), upper=room.ravel()).with_rows(rows)
    return milp.with_rows(list(_room_in_all(changes, milp, room)))


def _room_in_all(changes: Changes, milp: Milp, room: Floats) -> Iterator[Row]:
    """Yield, for each resource, the sum of the rows by which added variables limit its loads.

    A sum over integers is also rounded to a Chvátal–Gomory cut: 19.1 racks' load needs 20 racks.
    """
    built_in = np.diff(milp.matrix[:, ~changes.added].indptr)
    limits = milp.only_rows((built_in == 1) & milp.rows_touching(changes.added))
    for k, total in enumerate(changes.pod.columns.demand.sum(axis=0)):
        terms = limits.matrix[:, changes.load[:, k]].tocoo()
        row, rack, weight = (part[terms.data > 0] for part in (terms.row, terms.col, terms.data))
        limited, first = np.unique(rack, return_index=True)  # one row for each rack
        if len(limited):
            row, factor = row[first], 1 / weight[first]
            weights = (factor @ limits.matrix[row]) * changes.added
            most = factor @ limits.row_upper[row] + np.delete(room[:, k], limited).sum()
            yield (sum_ := Linear(weights).at_most(most - total * (1 - LOAD_TOLERANCE)))
            if weights.any() and not weights[~milp.integer | (milp.lower < 0)].any():
                unit = np.abs(sum_.coefficients).max()
                limit = np.floor(sum_.upper / unit + LOAD_TOLERANCE)
                yield Row(sum_.columns, np.floor(sum_.coefficients / unit), upper=limit)


def _places_within_loads(changes: Changes, in_use: Flags, room: Floats) -> Iterator[Row]:
    """Yield the rows that tie the places in use to the loads, and give each VM one rack."""
    c, racks = changes.pod.columns, len(room)
    named = in_use & (changes.kind == Kind.PLACE)
    if named.any():  # the VMs that must leave a full rack may then count
        overloaded = np.nonzero(rack_loads(changes.pod, c.home) > room)[0]
        named[changes.stays] |= np.isin(c.home, overloaded)
    places = np.flatnonzero(named)
    for rack, own in enumerate(group_by(changes.second[places], racks)[0]):
        demands = c.demand[changes.first[places[own]]].T
        for load, demand in zip(changes.load[rack], demands, strict=True):
            if demand.any():
                yield Row([*places[own], load], [*demand, -1.0], upper=0.0)
    for own in group_by(changes.first[places], len(c.home))[0]:
        if len(own) > 1:
            yield Row(places[own], 1.0, lower=1.0 if len(own) == racks else 0.0, upper=1.0)


def _switched_racks(changes: Changes, room: Floats) -> Iterator[Row]:
    """Yield limits on the loads of a rack that one value of an added binary closes to some VMs.

    So `place[vm, rack] <= on[rack]` for every VM gives `load[rack] <= capacity * on[rack]`.
    """
    milp, demand = changes.milp, changes.pod.columns.demand
    row, column, weight = row_numbers(milp.matrix), milp.matrix.indices, milp.matrix.data
    is_switch = (changes.added & milp.binary)[column]
    is_guest = np.isin(changes.kind[column], (Kind.PLACE, Kind.LOAD)) & (weight > 0)
    switches, others = (
        np.bincount(row[terms], minlength=len(milp.row_upper))
        for terms in (is_switch, ~is_switch & ~is_guest)
    )
    limit = milp.row_upper + LOAD_TOLERANCE * milp.row_size
    limit[row[is_switch]] -= np.maximum(weight[is_switch], 0.0)
    closing = np.zeros(len(limit), np.int64)  # twice the binary's column, plus its tighter value
    closing[row[is_switch]] = 2 * column[is_switch] + (weight[is_switch] > 0)

    terms = np.flatnonzero(is_guest & ((switches == 1) & (others == 0))[row])
    of_load = changes.kind[column[terms]] == Kind.LOAD
    rack_of = np.where(of_load, changes.first[column[terms]], changes.second[column[terms]])
    keys, group = np.unique(closing[row[terms]] * len(room) + rack_of, return_inverse=True)
    for key, own in zip(keys.tolist(), group_by(group, len(keys))[0], strict=False):
        (switch, value), rack = divmod(key // len(room), 2), key % len(room)
        most, named = limit[row[terms[own]]] / weight[terms[own]], column[terms[own]]
        banned, loads = np.zeros(len(demand), dtype=bool), of_load[own]
        banned[changes.first[named[~loads & (most < 1)]]] = True
        banned |= (demand[:, changes.second[named[loads]]] > most[loads]).any(axis=1)
        left = tolerated(demand[~banned].sum(axis=0))
        for k in np.flatnonzero(left < room[rack]):
            gap = (room[rack, k] - left[k]) * (1 if value else -1)
            yield Row([changes.load[rack, k], switch], [1.0, gap], upper=left[k] + gap * value)
