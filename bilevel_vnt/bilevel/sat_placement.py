"""A placement in Booleans, and the sums over it that both levels need."""

from collections import defaultdict

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import (
    FALSE,
    Assignment,
    BooleanModel,
    Literal,
    Terms,
)
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import ANY_RACK, Rows

Placement = dict[int, dict[int, Literal]]  # by VM and rack: the VM ends up on the rack
ELSEWHERE = -2  # in place of a rack, where a problem covers only some


def load_on(rack: int, place: Placement, demand: Floats) -> Terms:
    terms: dict[Literal, float] = defaultdict(float)
    for vm, racks in place.items():
        if rack in racks:
            terms[racks[rack]] += float(demand[vm])
    return terms


def migration_times(pod: Instance, place: Placement) -> list[Terms]:
    """Return each rack's time to send, and its time to receive (Eq. 16)."""
    c = pod.columns
    times: dict[tuple[int, str], dict[Literal, float]] = defaultdict(lambda: defaultdict(float))
    for vm, racks in place.items():
        home, size = int(c.home[vm]), float(c.size[vm])
        free = home, int(c.partner[home])
        paid = {rack: there for rack, there in racks.items() if rack not in free}
        # A VM that must leave is sent unless it goes to the partner, which propagates sooner.
        for sent in paid.values() if home in racks else [~racks.get(free[1], FALSE)]:
            times[home, "out"][sent] += size / float(c.migration_out[home])
        for rack, there in paid.items():
            times[rack, "in"][there] += size / float(c.migration_in[rack])
    return list(times.values())


def placement_of(pod: Instance, place: Placement, found: Assignment) -> Ints:
    rack_of = pod.columns.home.copy()
    for vm, racks in place.items():
        rack_of[vm] = next(rack for rack, there in racks.items() if found[there])
    return rack_of


def add_rules(model: BooleanModel, rows: Rows, place: Placement, settled: Ints) -> None:
    """Add the rows, with the other VMs on `settled`. One on NOBODY or ELSEWHERE adds nothing."""
    room, by_row = rows.limit - rows.activity(settled), defaultdict[int, dict[Literal, float]](dict)
    own = rows.only(np.isin(rows.vm, list(place)))
    columns = own.row.tolist(), own.vm.tolist(), own.rack.tolist(), own.weight.tolist()
    for row, vm, rack, weight in zip(*columns, strict=True):
        racks = place[vm]
        literal = ~racks.get(ELSEWHERE, FALSE) if rack == ANY_RACK else racks.get(rack, FALSE)
        by_row[row][literal] = by_row[row].get(literal, 0.0) + weight
    for row in sorted(by_row.keys() | set(np.flatnonzero(room < 0).tolist())):
        model.add_row(by_row[row], float(room[row]))
