"""Extra capacity from the arrays alone, at any size: a good placement, and a bound."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.evaluation import current_state, rack_loads
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.diagnosis.extra_capacity import FIELD_OF, by_field, shortfall, units
from bilevel_vnt.diagnosis.simple_causes import oversized_vms
from bilevel_vnt.heuristics.single_moves import MoveEvaluator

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
    moves, demand = MoveEvaluator(pod, current_state(pod)), c.demand / unit

    def cost(excess: Floats) -> Floats:
        return by_field(np.maximum(excess, 0.0)).sum(axis=-1)

    def relieve(rack: int) -> bool:
        vms, excess = np.flatnonzero(moves.rack_of == rack), (moves.load - c.capacity) / unit
        now = cost(excess)
        relief = now[rack] - cost(excess[rack] - demand[vms])
        gain = relief[:, None] - (cost(excess + demand[vms, None]) - now)
        gain[:, rack] = 0.0
        if gain.max(initial=0.0) <= 1e-12:
            return False
        position, target = np.unravel_index(gain.argmax(), gain.shape)
        moves.move(int(vms[position]), int(target))
        return True

    attempts, improving = 0, True
    while improving:
        improving = False
        for rack in np.flatnonzero((moves.load > c.capacity).any(axis=1)):
            attempts += 1
            if attempts > _MOVES_WITHOUT_TIME and clock.expired:
                return moves.rack_of
            improving |= relieve(int(rack))
    return moves.rack_of
