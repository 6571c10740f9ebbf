"""Sending home the VMs whose moves gain nothing."""

from bilevel_vnt.heuristics.local_search.formulas import leader_value, reply_cost
from bilevel_vnt.heuristics.local_search.jit import kernel
from bilevel_vnt.heuristics.local_search.moves import fits, move
from bilevel_vnt.heuristics.local_search.state import State


@kernel
def drop_needless_moves(s: State, one_level: bool) -> None:
    """Undo each move that neither a rule nor the value needs; with `one_level`, nor the cost."""
    counters, before = s.counters[0], -1
    while counters.picked != before:
        before = counters.picked
        for slot in range(before - 1, -1, -1):
            v = s.picked[slot]
            vm, rack = s.vms[v], s.vms[v].rack
            if fits(vm, s.racks[vm.home]):
                cost, value = reply_cost(s), leader_value(s)
                move(s, v, vm.home)
                dearer = one_level and reply_cost(s) > cost
                if counters.broken > 0 or dearer or leader_value(s) > value:
                    move(s, v, rack)
