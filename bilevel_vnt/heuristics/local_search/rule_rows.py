"""The user's rules inside the compiled loops: each row's slack follows every move."""

from typing import Any

from bilevel_vnt.data.placement_rules import ANY_RACK
from bilevel_vnt.heuristics.local_search.jit import inner
from bilevel_vnt.heuristics.local_search.state import State


@inner
def account_rules(s: State, vm: Any, r: int, sign: int) -> None:
    """Add a VM's terms on rack r to their rows. Its terms are sorted by rack, ANY_RACK first."""
    low, high = vm.first_rack_term, vm.end_term
    for at in range(vm.first_term, low):
        _take_slack(s, s.terms[at].row, sign * s.terms[at].weight)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if s.terms[middle].rack < r else (low, middle)
    while low < vm.end_term and s.terms[low].rack == r:
        _take_slack(s, s.terms[low].row, sign * s.terms[low].weight)
        low += 1
    s.counters[0].work += 4 + vm.first_rack_term - vm.first_term


@inner
def _take_slack(s: State, number: int, amount: int) -> None:
    row, counters = s.rows[number], s.counters[0]
    was_broken = row.slack < 0
    row.slack -= amount
    if row.slack < 0 and not was_broken:
        row.slot, s.rows[counters.broken].broken = counters.broken, number
        counters.broken += 1
    elif row.slack >= 0 and was_broken:
        counters.broken -= 1
        last = s.rows[counters.broken].broken
        s.rows[last].slot, s.rows[row.slot].broken = row.slot, last


@inner
def count_objections(s: State, vm: Any) -> None:
    """Set each rack's `objections`: the rows that have no slack for the lifted VM there."""
    everywhere = 0
    for at in range(vm.first_term, vm.first_rack_term):
        everywhere += int(s.terms[at].weight > max(s.rows[s.terms[at].row].slack, 0))
    for r in range(len(s.racks)):
        s.racks[r].objections = everywhere
    for at in range(vm.first_rack_term, vm.end_term):
        term = s.terms[at]
        slack = max(s.rows[term.row].slack, 0)
        s.racks[term.rack].objections += int(term.base + term.weight > slack) - int(
            term.base > slack
        )
    s.counters[0].work += (vm.end_term - vm.first_term) // 2


@inner
def adds_to_row(s: State, at: int, end: int) -> tuple[bool, int]:
    """Tell whether the VM at `members[at]` adds to the row now, and where the next VM begins."""
    v, total = s.members[at].vm, 0
    while at < end and s.members[at].vm == v:
        member = s.members[at]
        if member.rack == ANY_RACK or member.rack == s.vms[v].rack:
            total += member.weight
        at += 1
    return total > 0, at
