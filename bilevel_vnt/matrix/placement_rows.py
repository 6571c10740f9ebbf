"""The changes that speak of the placement alone, in the form that search and CP-SAT take."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.placement_rules import PlacementRules, Rows, ban_what_cannot_fit
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.size_limits import LIMITS


def placement_rules(changes: Changes) -> tuple[PlacementRules, Flags]:
    """Return the rules on the placement that every reply keeps, and the rows that are not such."""
    milp, loads = changes.milp, changes.kind == Kind.LOAD
    binding = ~changes.rules_on_replies
    taken = binding & _on_the_placement(changes)

    # A limit on one load is a smaller capacity.
    single = np.flatnonzero(taken & (np.diff(milp.matrix.indptr) == 1) & milp.rows_touching(loads))
    entry = milp.matrix.indptr[single]
    caps = (milp.matrix.data[entry] > 0) & (milp.row_upper[single] > 0)
    single, entry, capacity = single[caps], entry[caps], None
    if len(single):
        capacity, column = np.full(changes.load.shape, np.inf), milp.matrix.indices[entry]
        most = _tolerated(milp)[single] / milp.matrix.data[entry] / (1 + LOAD_TOLERANCE)
        np.minimum.at(capacity, (changes.first[column], changes.second[column]), most)
    written = taken.copy()
    written[single] = False
    if loads[milp.matrix[written].indices].sum() * len(changes.stays) > LIMITS.expanded_terms:
        with_loads = written & milp.rows_touching(loads)
        written, taken = written & ~with_loads, taken & ~with_loads

    complete = taken.all() and changes.keeps_the_figures and not changes.added.any()
    rows = as_rows(changes, milp.only_rows(written))
    rules = PlacementRules(
        changes.pod, rows, changes.lifted, bool(complete), capacity, _times(changes)
    )
    return rules, ~taken


def allowed_stops(changes: Changes, picked: Flags) -> Flags:
    """Return VMs × racks: where no rule of the follower's forbids each VM to be.

    Only the VMs that stay count against it. Where the other moving ones must end up does not.
    """
    milp = changes.holding(picked).only_rows(changes.follower_rows & _on_the_placement(changes))
    rows = as_rows(changes, milp, picked)
    c = changes.pod.columns
    allowed = picked[:, None] | (c.home[:, None] == np.arange(len(c.rack_ids)))
    ban_what_cannot_fit(rows.only(allowed[rows.vm, rows.rack]), allowed)
    return allowed


def as_rows(changes: Changes, milp: Milp, movable: Flags | None = None) -> Rows:
    """Write out the terms on `place` and `load` by VM and rack. Any others are left out.

    Of a load, only the terms of `movable` VMs are written. The rest is the column's lower bound.
    """
    c, terms = changes.pod.columns, milp.matrix.tocoo()
    kind, racks = changes.kind[terms.col], len(c.rack_ids)
    place, load = kind == Kind.PLACE, kind == Kind.LOAD
    vms = np.arange(len(c.home)) if movable is None else np.flatnonzero(movable)
    rack, resource = changes.first[terms.col[load]], changes.second[terms.col[load]]

    row = np.append(terms.row[place], np.repeat(terms.row[load], len(vms)))
    spot = changes.first[terms.col[place]] * racks + changes.second[terms.col[place]]
    spot = np.append(spot, vms * racks + rack[:, None])
    weight = np.append(terms.data[place], terms.data[load, None] * c.demand[vms][:, resource].T)
    merged = sparse.coo_array((weight, (row, spot)), (len(milp.row_upper), len(c.home) * racks))
    merged.sum_duplicates()
    merged.eliminate_zeros()
    settled = milp.matrix @ np.where(changes.kind == Kind.LOAD, milp.lower, 0.0)
    vm, rack = np.divmod(merged.col.astype(np.int64), racks)
    return Rows(merged.row.astype(np.int64), vm, rack, merged.data, _tolerated(milp) - settled)


def _times(changes: Changes) -> Rows | None:
    """Return the floors that the user has put under the latency, as far as places make them."""
    milp = changes.milp
    weight = milp.matrix[:, [changes.latency]].toarray().ravel()
    floors = (weight < 0) & ~milp.rows_touching(~np.isin(changes.kind, (Kind.PLACE, Kind.LATENCY)))
    if not floors.any():
        return None
    rows, size = as_rows(changes, milp.only_rows(floors)), -weight[floors]
    return replace(
        rows, weight=rows.weight / size[rows.row], limit=rows.limit / size
    ).never_negative()


def _on_the_placement(changes: Changes) -> Flags:
    return ~changes.milp.rows_touching(~np.isin(changes.kind, (Kind.PLACE, Kind.LOAD)))


def _tolerated(milp: Milp) -> Floats:
    return milp.row_upper + LOAD_TOLERANCE * milp.row_size
