"""A first plan for racks so full that evictions find no room: moves and swaps that cut overload.

A rack that stays overloaded gains weight (in its `cost`), which pushes the excess elsewhere.
"""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.jit import inner, kernel
from bilevel_vnt.heuristics.local_search.moves import is_overloaded, move, random_below
from bilevel_vnt.heuristics.local_search.state import State


@kernel
def pack(s: State, work: int, seed: int) -> bool:
    """Move and swap VMs to remove every overload, and tell whether that worked."""
    np.random.seed(seed)
    racks, counters = len(s.racks), s.counters[0]
    for r in range(racks):
        s.racks[r].cost = s.params[0].packing_weight
    end, r, fitting = counters.work + work, 0, 0
    while fitting < racks and counters.work < end:
        fitting = 0 if is_overloaded(s.racks[r]) else fitting + 1
        if fitting == 0 and not _reduce_overload(s, r):
            s.racks[r].cost += 1
        r = (r + 1) % racks
    return fitting == racks


@inner
def _reduce_overload(s: State, r: int) -> bool:
    """Make the best of some moves and swaps out of a rack, if any of them gains."""
    rack, racks, vms, params = s.racks[r], len(s.racks), len(s.vms), s.params[0]
    best, best_other, best_rack, highest = NOBODY, NOBODY, NOBODY, 0.0
    start, tried = random_below(vms), 0
    for step in range(vms):
        v = (start + step) % vms
        vm = s.vms[v]
        if (
            vm.rack != r
            or vm.pinned
            or tried == params.packing_vms
            or (tried > 0 and random_below(params.packing_skip_one_in) == 0)
        ):
            continue
        tried += 1
        for option in range(racks + min(params.packing_swaps, vms)):
            u = NOBODY if option < racks else random_below(vms)
            target = option if u == NOBODY else s.vms[u].rack
            if target == r or (u != NOBODY and s.vms[u].pinned):
                continue
            other, swapped = s.vms[max(u, 0)], int(u != NOBODY)
            gain = _gain(rack, vm, 1, other, -swapped)
            gain += _gain(s.racks[target], vm, -1, other, swapped)
            gain *= params.new_migration_discount if vm.home == r else 1.0
            gain *= params.new_migration_discount if swapped and other.home == target else 1.0
            if gain > highest:
                best, best_other, best_rack, highest = v, u, target, gain
    s.counters[0].work += vms // 2 + 5 * tried * (racks + params.packing_swaps)
    if best == NOBODY:
        return False
    broken = s.counters[0].broken
    move(s, best, best_rack)
    if best_other != NOBODY:
        move(s, best_other, r)
    if s.counters[0].broken <= broken:
        return True
    move(s, best, r)
    if best_other != NOBODY:
        move(s, best_other, best_rack)
    return False


@inner
def _gain(rack: Any, vm: Any, vm_leaves: int, other: Any, other_leaves: int) -> float:
    """Return the weighted overload that goes when VMs leave the rack (1) or come (−1)."""
    gain = _eased(rack.cpu, vm_leaves * vm.cpu + other_leaves * other.cpu)
    gain += _eased(rack.memory, vm_leaves * vm.memory + other_leaves * other.memory)
    gain += _eased(rack.io_out, vm_leaves * vm.io_out + other_leaves * other.io_out)
    gain += _eased(rack.io_in, vm_leaves * vm.io_in + other_leaves * other.io_in)
    return rack.cost * float(gain)


@inner
def _eased(room: int, freed: int) -> int:
    return min(room + freed, 0) - min(room, 0)
