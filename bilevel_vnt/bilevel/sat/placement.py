"""A placement in Booleans, and the sums over it that both levels need."""

from collections import defaultdict

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import (
    FALSE,
    TRUE,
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
    """Return each channel's time (Eq. 16). A VM that goes ELSEWHERE is only sent."""
    c, channels = pod.columns, pod.columns.channels
    times: dict[int, dict[Literal, float]] = defaultdict(lambda: defaultdict(float))
    for vm, racks in place.items():
        home, time = int(c.home[vm]), (c.size[vm] / channels.bandwidth).tolist()
        real = [rack for rack in racks if rack != ELSEWHERE]
        first, second = (used.tolist() for used in channels.used_by(home, np.array(real, np.int64)))
        spared, out = set(), 2 * home
        for rack, start, end in zip(real, first, second, strict=True):
            channel = end if start == out else start
            times[channel][racks[rack]] += time[channel]
            spared |= {rack} if start != out else set()
        # It is sent unless it stays or takes a circuit. The shorter sum propagates sooner.
        if 2 * len(spared) < len(racks):
            times[out][TRUE] += time[out]
            times[out].update({racks[rack]: -time[out] for rack in spared})
        else:
            for rack in racks.keys() - spared:
                times[out][racks[rack]] += time[out]
    times.pop(channels.free, None)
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
