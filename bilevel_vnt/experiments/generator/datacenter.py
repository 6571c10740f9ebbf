"""`generate`: random pods, each from a stream of its own, put together as an instance."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.generator.networks import SIZE_RANGE
from bilevel_vnt.experiments.generator.pods import Pod, draw_pod
from bilevel_vnt.io.arguments import whole_number


def generate(
    k: int,
    *,
    pods: int | None = None,
    load: float = 0.5,
    skew: float = 0.1,
    mix: tuple[float, float] = (1, 1),
    seed: int = 0,
    optical_ports: int = 1,
    circuit_bandwidth: float | None = None,
) -> Instance:
    """A k-ray fat-tree full of random virtual networks, as in the paper's Section V-A.

    Every pod has a remapping, and with skew it needs one.

    Args:
        k: An even number: the racks in a pod.
        pods: How many pods; k/2 by default.
        load: The target for the mean use of the scarcest resource. Small pods can end far below it.
        skew: The share of racks that are overfilled. With 0, a rack overflows only by chance.
        mix: The ratio of IT-bound to I/O-bound networks.
        seed: The seed of all random choices; 0 by default.
        optical_ports: Of each rack. Their circuits are drawn at random, and fewer ports get the
            first of the same circuits. The VMs and links do not depend on it.
        circuit_bandwidth: Of each circuit, in each direction; unlimited by default.

    Examples:
        >>> len(bv.generate(8, pods=2, seed=1).racks)
        16
    """
    design = Design.of(k, pods, load, skew, mix, optical_ports, circuit_bandwidth)
    return draw_datacenter(design, seed).instance


@dataclass(frozen=True, eq=False)
class Datacenter:
    instance: Instance
    io_bound: Flags  # by VM
    witness: Ints  # each VM's rack in a placement that fits


def draw_datacenter(design: Design, seed: int) -> Datacenter:
    seed, k = whole_number("seed", seed, 0), design.k
    streams = np.random.default_rng(seed).spawn(design.pods)
    pods = [draw_pod(design, rng) for rng in streams]
    counts = [len(pod.home) for pod in pods]
    first_racks, first_vms = k * np.arange(design.pods), np.cumsum([0, *counts[:-1]])

    def joined(parts: list[Ints], offsets: Ints) -> Ints:
        return np.concatenate([part + first for part, first in zip(parts, offsets, strict=True)])

    def uniform(low: int, high: int, sizes: list[int]) -> np.ndarray:
        draws = zip(streams, sizes, strict=True)
        return np.concatenate([rng.integers(low, high + 1, n) for rng, n in draws]).astype(float)

    columns = Columns(
        rack_ids=[f"p{p}r{rack}" for p in range(design.pods) for rack in range(k)],
        rack_pods=[f"p{p}" for p in range(design.pods) for _ in range(k)],
        capacity=np.tile(design.capacity, (k * design.pods, 1)),
        eps=np.full(k * design.pods, float(design.eps)),
        migration_out=uniform(design.eps // 2, design.eps, [k] * design.pods),
        migration_in=uniform(design.eps // 2, design.eps, [k] * design.pods),
        ports=np.full(k * design.pods, design.optical_ports),
        circuit_bandwidth=np.full(k * design.pods, design.circuit_bandwidth or np.inf),
        circuits=joined([_draw_circuits(design, rng) for rng in streams], first_racks),
        vm_ids=[f"p{p}v{vm}" for p, count in enumerate(counts) for vm in range(count)],
        vnts=[name for p, pod in enumerate(pods) for name in _network_names(p, pod)],
        home=joined([pod.home for pod in pods], first_racks),
        cpu=np.concatenate([pod.demands.cpu for pod in pods]),
        memory=np.concatenate([pod.demands.memory for pod in pods]),
        size=uniform(*SIZE_RANGE, counts),
        source=joined([pod.networks.source for pod in pods], first_vms),
        target=joined([pod.networks.target for pod in pods], first_vms),
        bandwidth=np.concatenate([pod.demands.bandwidth for pod in pods]),
    )
    arguments = design.as_recorded() | {"mix": list(design.mix), "seed": seed}
    return Datacenter(
        Instance(f"fat-tree-{k}", columns, attributes={"generator": arguments}),
        np.concatenate([pod.networks.io_bound[pod.networks.network_of] for pod in pods]),
        joined([pod.witness for pod in pods], first_racks),
    )


def _draw_circuits(design: Design, rng: np.random.Generator) -> Ints:
    """Return a perfect matching for each port: the rounds of a tournament among shuffled racks."""
    racks, turns = rng.permutation(design.k).reshape(-1, 2), design.k - 1
    seats = np.concatenate([racks[:, 0], racks[::-1, 1]])  # the first and the last meet, and so on
    later = 1 + np.random.default_rng(seats).permutation(turns - 1)
    rounds = [np.zeros((0, 2), np.int64)]
    for turn in [0, *later][: design.optical_ports]:
        seated = np.append(seats[0], np.roll(seats[1:], turn))
        rounds.append(np.column_stack([seated, seated[::-1]])[: design.k // 2])
    return np.sort(np.vstack(rounds))


def _network_names(number: int, pod: Pod) -> list[str]:
    """For each VM. The name tells the kind, as in p0n3-io."""
    kinds = enumerate(pod.networks.io_bound.tolist())
    names = [f"p{number}n{network}-{'io' if io_bound else 'it'}" for network, io_bound in kinds]
    return np.array(names, dtype=object)[pod.networks.network_of].tolist()
