"""Extra capacity from the arrays alone, at any size: a good placement, and a bound."""

import numpy as np

from bilevel_vnt.clock import Clock
from bilevel_vnt.instance.columns import Floats, Ints
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import rack_loads
from bilevel_vnt.strategies.diagnosis.amounts import FIELD_OF, by_field, shortfall, units
from bilevel_vnt.strategies.diagnosis.plain import oversized_vms

_MOVES_WITHOUT_TIME = 50  # milliseconds of work


def needed_for(pod: Instance, rack_of: Ints) -> Floats:
    """The extra capacity with which this placement fits."""
    capacity = pod.columns.capacity
    return shortfall(rack_loads(pod, rack_of) - capacity, capacity)


def lower_bound(pod: Instance) -> float:
    """On the measure: the totals must fit, and so must each VM alone on some rack."""
    c, unit = pod.columns, units(pod)
    offered = c.capacity.sum(axis=0)
    in_total = (shortfall(c.demand.sum(axis=0) - offered, offered) / unit).sum()
    alone = shortfall(c.demand[oversized_vms(pod, c.capacity), None] - c.capacity, c.capacity)
    return float((alone / unit).sum(axis=2).min(axis=1).max(initial=in_total))


def spread(pod: Instance, clock: Clock) -> Ints:
    """Move single VMs off overloaded racks for as long as that lowers the measure."""
    c, unit = pod.columns, units(pod)[FIELD_OF]
    rack_of, demand = c.home.copy(), c.demand / unit
    excess = (rack_loads(pod, rack_of) - c.capacity) / unit

    def cost(excess: Floats) -> Floats:
        return by_field(np.maximum(excess, 0.0)).sum(axis=-1)

    def relieve(rack: int) -> bool:
        vms = np.flatnonzero(rack_of == rack)
        now = cost(excess)
        relief = now[rack] - cost(excess[rack] - demand[vms])
        gain = relief[:, None] - (cost(excess + demand[vms, None]) - now)
        gain[:, rack] = 0.0
        if gain.max(initial=0.0) <= 1e-12:
            return False
        position, target = np.unravel_index(gain.argmax(), gain.shape)
        vm = vms[position]
        rack_of[vm] = target
        excess[rack] -= demand[vm]
        excess[target] += demand[vm]
        return True

    attempts, improving = 0, True
    while improving:
        improving = False
        for rack in np.flatnonzero(cost(excess) > 0):
            attempts += 1
            if attempts > _MOVES_WITHOUT_TIME and clock.expired:
                return rack_of
            improving |= relieve(int(rack))
    return rack_of
