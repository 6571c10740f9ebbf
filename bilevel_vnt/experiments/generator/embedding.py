"""The first embedding, by global resource capacity (GRC; the paper's reference 52).

A node's GRC is r = (1 − d) c + d M r, where c is its share of the IT resources and M passes rank
along links in proportion to their bandwidth. VMs go by falling GRC to racks by falling GRC.
"""

import numpy as np
from scipy.sparse import csr_array

from bilevel_vnt.data.arrays import NOBODY, Floats, Ints, sum_by
from bilevel_vnt.experiments.generator.networks import Demands, Networks

DAMPING = 0.85
_ITERATIONS = 60  # DAMPING to this power is below 1e-4


def embed(
    networks: Networks, demands: Demands, capacity: Floats, racks: int, budget: Floats
) -> Ints:
    """Each VM's rack, or NOBODY if its network is refused.

    Networks arrive in order. One is refused if it does not fit, or if its mean demand would take
    that of the pod over `budget`.
    """
    order = np.lexsort((-vm_grc(networks, demands), networks.network_of))
    needs = (networks.by_resource(demands) / capacity)[order]
    free = np.ones((racks, len(capacity)))
    rack_of = np.full(len(order), NOBODY)
    cpu_left, memory_left, io_left, _ = budget.tolist()
    ends = np.cumsum(networks.sizes).tolist()
    for start, end, (cpu, memory, io, _) in zip(
        [0, *ends], ends, networks.mean_demand().tolist(), strict=False
    ):
        if io > io_left or memory > memory_left or cpu > cpu_left:
            continue
        chosen = _place(needs[start:end], free)
        if chosen is not None:
            rack_of[order[start:end]] = chosen
            cpu_left, memory_left, io_left = cpu_left - cpu, memory_left - memory, io_left - io
    return rack_of


def vm_grc(networks: Networks, demands: Demands) -> Floats:
    """Of each VM within its own network."""
    network_of, vms = networks.network_of, len(demands.cpu)
    share = demands.cpu / sum_by(network_of, demands.cpu, len(networks.sizes))[network_of]
    giver = np.concatenate([networks.source, networks.target])
    taker = np.concatenate([networks.target, networks.source])
    bandwidth = np.tile(demands.bandwidth, 2)
    passed = DAMPING * bandwidth / sum_by(giver, bandwidth, vms)[giver]
    passing, own = csr_array((passed, (taker, giver)), shape=(vms, vms)), (1 - DAMPING) * share
    rank = share
    for _ in range(_ITERATIONS):
        rank = own + passing @ rank
    return rank


def rack_grc(free: Floats) -> Floats:
    """From racks × RESOURCES of free shares, counting the scarcer IT resource and I/O direction.

    The racks form a star around the packet switches, for which the equation has this solution.
    """
    it, io = np.minimum(free[:, 0], free[:, 1]), np.minimum(free[:, 2], free[:, 3])
    through_switches = DAMPING**2 / (1 + DAMPING)
    return (1 - DAMPING) / (it.sum() or 1) * it + through_switches / (io.sum() or 1) * io


def _place(needs: Floats, free: Floats) -> Ints | None:
    """Racks for one network's VMs, taken out of `free`; or None, and `free` as it was."""
    ranking = (-rack_grc(free)).argsort(kind="stable")
    if len(needs) <= len(ranking):
        chosen = ranking[: len(needs)]
        left = free[chosen] - needs
        if left.min() >= 0:
            free[chosen] = left
            return chosen
    # VMs share a rack only when each rack with room has as many of them.
    left, held, places = free[ranking], np.zeros(len(ranking)), []
    for need in needs:
        turn = np.where((left >= need).all(axis=1), held, np.inf)
        place = turn.argmin()
        if turn[place] == np.inf:
            return None
        left[place] -= need
        held[place] += 1
        places.append(place)
    free[ranking] = left
    return ranking[places]
