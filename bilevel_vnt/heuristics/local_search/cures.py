"""Cooling a rack by evicting VMs from it."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.heuristics.local_search.circuit_swaps import NO_HOTTER, swap_circuit
from bilevel_vnt.heuristics.local_search.evictions import evict
from bilevel_vnt.heuristics.local_search.jit import inner
from bilevel_vnt.heuristics.local_search.moves import random_below
from bilevel_vnt.heuristics.local_search.state import State


@inner
def cure(s: State, r: int, unit: float) -> None:
    """Evict until the rack has a hot-spot fewer. A rack that heats up passes something on."""
    rack, hot, params = s.racks[r], s.racks[r].hot, s.params[0]
    for _ in range(1 + random_below(params.evictions_per_cure)):
        v = _best_to_leave(s, r, unit) if rack.hot >= hot > 0 else NOBODY
        if v == NOBODY:
            return
        before = s.counters[0].hotspots
        evict(s, v)
        if s.counters[0].hotspots > before:
            swap_circuit(s, s.vms[v].rack, NO_HOTTER)
        if s.counters[0].hotspots > before:
            u = _best_to_leave(s, s.vms[v].rack, unit)
            if u != NOBODY and u != v:
                evict(s, u)


@inner
def _best_to_leave(s: State, r: int, unit: float) -> int:
    """Return the VM on the rack that covers most of its excess for its size, with some noise."""
    rack, counters = s.racks[r], s.counters[0]
    residents, thrift = rack.end_resident - rack.first_resident, np.random.random()
    best, highest = NOBODY, 0.0
    for at in range(residents + counters.picked):
        v = rack.first_resident + at if at < residents else s.picked[at - residents]
        vm = s.vms[v]
        if vm.rack == r and not vm.pinned:
            relief = _covered(vm.cpu, rack.cool_cpu - rack.cpu)
            relief += _covered(vm.memory, rack.cool_memory - rack.memory)
            relief += _covered(vm.io_out, -rack.uplink) + _covered(vm.io_in, -rack.downlink)
            effort = s.params[0].flat_eviction_effort + thrift * vm.size * rack.send_time / unit
            score = relief / effort * (s.params[0].shortlist_noise + np.random.random())
            if score > highest:
                best, highest = v, score
    counters.work += 4 * residents + counters.picked
    return best


@inner
def _covered(amount: int, excess: int) -> float:
    return min(1.0, amount / excess) if excess > 0 else 0.0
