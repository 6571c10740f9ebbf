"""A value that the leader cannot get below with a selection, known before its model is built."""

import math

import numpy as np

from bilevel_vnt.data.columns import NOBODY, Flags, Floats
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.model.changes import constraint_is_intact

_RELIED_ON = ("capacity", "sending_time", "receiving_time")


def leader_floor(leader: CompiledModel, picked: Flags) -> float:
    """Added rules can only raise the latency. For another objective no floor is known."""
    intact = all(constraint_is_intact(leader.model, family) for family in _RELIED_ON)
    return latency_floor(leader.pod, picked) if intact and leader.minimises_latency else -math.inf


def latency_floor(pod: Instance, picked: Flags) -> float:
    """Only a rack's old partner takes VMs for free, and only as many as fit there."""
    c = pod.columns
    room = tolerated(c.capacity) - rack_loads(pod, np.where(picked, NOBODY, c.home))
    room += 1e-12 * c.capacity  # for the rounding of that difference
    floor = 0.0
    for rack in np.unique(c.home[picked]).tolist():
        vms, partner = np.flatnonzero(picked & (c.home == rack)), c.partner[rack]
        fits = np.asarray((c.demand[vms, None] <= room).all(axis=2))
        fits[:, rack] = False
        may_be_free = np.zeros(len(vms), dtype=bool) if partner == NOBODY else fits[:, partner]
        free = vms[may_be_free]
        for_free = min(
            _most_size(c.size[free], demand, room[partner, resource])
            for resource, demand in enumerate(c.demand[free].T)
        )
        floor = max(floor, (c.size[vms].sum() - for_free) / c.migration_out[rack])
        for vm, racks in zip(vms[~may_be_free], fits[~may_be_free], strict=True):
            floor = max(floor, (c.size[vm] / c.migration_in[racks]).min(initial=math.inf))
    return floor


def _most_size(size: Floats, demand: Floats, room: float) -> float:
    """The most data that fits into the room, if VMs could be split."""
    weightless = demand == 0
    order = np.flatnonzero(~weightless)[np.argsort(-size[~weightless] / demand[~weightless])]
    before = np.cumsum(demand[order]) - demand[order]
    share = np.clip((room - before) / demand[order], 0.0, 1.0)
    return float(size[weightless].sum() + size[order] @ share)
