"""A first plan in a moment: evict from each full rack, to the racks that receive the least."""

import numpy as np

from bilevel_vnt.data.arrays import Ints, group_by
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated


def greedy_placement(rules: PlacementRules) -> Ints | None:
    """Return a rack for each VM that keeps the capacities and the rules, or None if it is stuck."""
    c, rows = rules.narrowed_pod.columns, rules.rows
    rack_of, racks = c.home.copy(), np.arange(len(c.rack_ids))
    room = tolerated(c.capacity) - rack_loads(rules.pod, rack_of)
    channels, busy, data = (
        c.channels,
        np.zeros(c.channels.free + 1),
        c.size + 1e-9 * (c.size.max(initial=0.0) or 1.0),
    )
    slack, terms_of = rows.limit - rows.activity(rack_of), group_by(rows.vm, len(rack_of))[0]

    def move(vm: int, easing: int | None = None) -> bool:
        """Move the VM from its home without breaking a row, and so that it eases this one."""
        home, terms = c.home[vm], terms_of[vm]
        named, row = np.unique(rows.row[terms], return_inverse=True)
        added = np.zeros((len(named), len(racks) + 1))  # ANY_RACK is the last column
        np.add.at(added, (row, rows.rack[terms]), rows.weight[terms])
        added = added[:, :-1] - added[:, [home]]
        possible = rules.allowed[vm] & (c.demand[vm] <= room).all(axis=1) & (racks != home)
        possible &= (added <= np.maximum(slack[named, None], 0.0)).all(axis=0)
        possible &= (added[named == easing] < 0).all(axis=0)
        if not possible.any():
            return False
        last = np.where(c.pairing.joins(home, racks), *channels.used_by(home, racks))
        time = (busy[last] + c.size[vm]) / channels.bandwidth[last]
        rack = rack_of[vm] = np.where(possible, time, np.inf).argmin()
        room[[home, rack]] += c.demand[vm], -c.demand[vm]
        slack[named] -= added[:, rack]
        busy[last[rack]] += c.size[vm]
        return True

    def move_one_of(vms: Ints, easing: int | None = None) -> bool:
        return any(move(vm, easing) for vm in vms[rack_of[vms] == c.home[vms]])

    if not all(map(move, np.flatnonzero(~rules.may_stay).tolist())):
        return None
    for row in np.flatnonzero(slack < 0).tolist():
        vms = np.unique(rows.vm[rows.row == row])
        while slack[row] < 0:
            if not move_one_of(vms[np.argsort(data[vms], kind="stable")], row):
                return None
    for rack in np.flatnonzero((room < 0).any(axis=1)):
        vms = np.flatnonzero((c.home == rack) & ~rules.pinned)
        while (over := room[rack] < 0).any():
            relief = np.minimum(c.demand[vms][:, over] / -room[rack, over], 1.0).sum(axis=1)
            best_first = np.argsort(-relief / data[vms], kind="stable")
            if not move_one_of(vms[best_first[relief[best_first] > 0]]):
                return None
    return rack_of
