"""A placement in Booleans, and the sums over it that both levels need."""

from collections import defaultdict

from bilevel_vnt.backends.cp_sat.boolean_model import FALSE, Assignment, Literal, Terms
from bilevel_vnt.data.columns import Floats, Ints
from bilevel_vnt.data.instance import Instance

Placement = dict[int, dict[int, Literal]]  # by VM and rack: the VM ends up on the rack


def load_on(rack: int, place: Placement, demand: Floats) -> Terms:
    terms: dict[Literal, float] = defaultdict(float)
    for vm, racks in place.items():
        if rack in racks:
            terms[racks[rack]] += float(demand[vm])
    return terms


def migration_times(pod: Instance, place: Placement) -> list[Terms]:
    """Eq. 16: each rack's time to send, and its time to receive."""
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
