"""One pod: embed networks, redraw their demands, make sure of a remapping, and crowd some racks."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bilevel_vnt.data.arrays import NOBODY, Floats, Ints, sum_by
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.generator.embedding import embed
from bilevel_vnt.experiments.generator.networks import Demands, Networks, draw_networks

CROWDED_RANGE = (1.0, 1.2)  # a crowded rack takes VMs until it is over a level drawn from this
_SPARE_REQUESTS = 100  # small pods refuse most networks
_ATTEMPTS = 200  # at k = 2, the hardest default, one in four succeeds


@dataclass(frozen=True, eq=False)
class Pod:
    networks: Networks
    demands: Demands
    home: Ints
    witness: Ints  # a placement that fits, which proves that the pod has a remapping


def draw_pod(design: Design, rng: Generator) -> Pod:
    """With skew, it overflows. Only a pod of very few VMs can need a second attempt for that."""
    for _ in range(_ATTEMPTS):
        pod = _redrawn_pod(design, rng)
        demand = pod.networks.by_resource(pod.demands)
        home = _crowded(pod.home, demand, design, rng)
        if len(home) and (not design.skew or (_free(home, demand, design) < 0).any()):
            return Pod(pod.networks, pod.demands, home, pod.witness)
    aim, advice = ("overfill a rack", ", or set skew to 0") if design.skew else ("hold a VM", "")
    raise InputError(
        f"at k = {design.k}, a load of {design.load} is too low to {aim}; raise it{advice}"
    )


def _redrawn_pod(design: Design, rng: Generator) -> Pod:
    count = round(1.15 * design.networks_per_pod) + _SPARE_REQUESTS
    requests = draw_networks(count, design.io_share, rng)
    home = embed(requests, requests.draw_demands(rng), design.capacity, design.k, design.budget)
    embedded, vms, _ = requests.only(home[np.cumsum(requests.sizes) - 1] != NOBODY)
    home, demands = home[vms], embedded.draw_demands(rng)
    witness = _relieved(home, embedded.by_resource(demands), embedded.network_of, design)
    kept, vms, links = embedded.only(witness[np.cumsum(embedded.sizes) - 1] != NOBODY)
    demands = Demands(demands.cpu[vms], demands.memory[vms], demands.bandwidth[links])
    return Pod(kept, demands, home[vms], witness[vms])


def _relieved(home: Ints, demand: Floats, network_of: Ints, design: Design) -> Ints:
    """A placement that fits. A network that stands in its way is put on NOBODY."""
    rack_of, capacity, free = home.copy(), design.capacity, _free(home, demand, design)
    for rack in np.flatnonzero((free < 0).any(axis=1)):
        while (short := free[rack] < 0).any():
            vms = np.flatnonzero(rack_of == rack)
            relief = (demand[vms] / capacity)[:, short].sum(axis=1)
            helpful = vms[np.argsort(-relief, kind="stable")[: np.count_nonzero(relief)]]
            for vm in helpful:
                room = ((free - demand[vm]) / capacity).min(axis=1)
                if room.max() >= 0:
                    rack_of[vm] = room.argmax()
                    free[rack] += demand[vm]
                    free[rack_of[vm]] -= demand[vm]
                    break
            else:
                leaving = network_of == network_of[helpful[0]]
                np.add.at(free, rack_of[leaving], demand[leaving])
                rack_of[leaving] = NOBODY
    return rack_of


def _crowded(home: Ints, demand: Floats, design: Design, rng: Generator) -> Ints:
    """The placement after random VMs of the other racks have drifted onto the crowded ones."""
    rack_of = home.copy()
    racks = rng.permutation(design.k)[: design.crowded_racks]
    drifting = rng.permutation(np.flatnonzero(~np.isin(home, racks)))
    for rack in racks:
        room = rng.uniform(*CROWDED_RANGE) * design.capacity - demand[home == rack].sum(axis=0)
        if (room >= 0).all():
            arriving = (np.cumsum(demand[drifting], axis=0) <= room).all(axis=1).sum() + 1
            rack_of[drifting[:arriving]] = rack
            drifting = drifting[arriving:]
    return rack_of


def _free(rack_of: Ints, demand: Floats, design: Design) -> Floats:
    return design.capacity - np.column_stack([sum_by(rack_of, d, design.k) for d in demand.T])
