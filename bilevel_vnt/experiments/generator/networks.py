"""Many virtual networks as one set of arrays, and their demands in the paper's ranges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by

FEWEST_VMS, MOST_VMS = 2, 20
CONNECTIVITY = 0.3
SIZE_RANGE = (10_000, 40_000)
# A demand is a whole number from 1 up to these, for an IT-bound and for an I/O-bound network.
MOST_CPU = np.array([64, 12])
MOST_MEMORY = np.array([128, 96])
MOST_BANDWIDTH = np.array([1000, 2500])


@dataclass(frozen=True, eq=False)
class Demands:
    cpu: Floats
    memory: Floats
    bandwidth: Floats


@dataclass(frozen=True, eq=False)
class Networks:
    """Each network's VMs follow those of the one before it."""

    sizes: Ints
    io_bound: Flags
    source: Ints
    target: Ints

    @cached_property
    def network_of(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def by_resource(self, demands: Demands) -> Floats:
        """VMs × RESOURCES."""
        vms = len(self.network_of)
        io = [sum_by(end, demands.bandwidth, vms) for end in (self.source, self.target)]
        return np.column_stack([demands.cpu, demands.memory, *io])

    def draw_demands(self, rng: Generator) -> Demands:
        return draw_demands(self.io_bound[self.network_of], self.source, rng)

    def mean_demand(self) -> Floats:
        """Networks × RESOURCES: what each one needs on average over all draws."""
        links = np.bincount(self.network_of[self.source], minlength=len(self.sizes))
        return _mean_demand(self.sizes, links, self.io_bound.astype(int))

    def only(self, kept: Flags) -> tuple["Networks", Flags, Flags]:
        """These networks alone, and which VMs and links are theirs."""
        vms = kept[self.network_of]
        links, position = vms[self.source], np.cumsum(vms) - 1
        ends = position[self.source[links]], position[self.target[links]]
        return Networks(self.sizes[kept], self.io_bound[kept], *ends), vms, links


def draw_networks(count: int, io_share: float, rng: Generator) -> Networks:
    """Connected graphs: a random tree, and further links at the rate that gives CONNECTIVITY."""
    sizes = rng.integers(FEWEST_VMS, MOST_VMS, count, endpoint=True)
    rank = _ranks(sizes)
    # Every pair of VMs in a network, as a VM and how many places before it the other stands.
    later, gap = np.repeat(np.arange(len(rank)), rank), _ranks(rank) + 1
    gap_to_parent = rng.integers(1, np.maximum(rank, 1), endpoint=True)
    beyond_tree = np.maximum(_pairs(sizes) - (sizes - 1), 1)
    rate = np.repeat((_mean_links(sizes) - (sizes - 1)) / beyond_tree, _pairs(sizes))
    linked = (gap == gap_to_parent[later]) | (rng.random(len(later)) < rate)
    later, earlier = later[linked], (later - gap)[linked]
    forward = rng.random(len(later)) < 0.5
    source, target = np.where(forward, earlier, later), np.where(forward, later, earlier)
    return Networks(sizes, rng.random(count) < io_share, source, target)


def draw_demands(io_bound: Flags, source: Ints, rng: Generator) -> Demands:
    """For VMs of these kinds, and for links that leave these VMs."""
    kind = io_bound.astype(int)
    highest = (MOST_CPU[kind], MOST_MEMORY[kind], MOST_BANDWIDTH[kind[source]])
    return Demands(*(rng.integers(1, most, endpoint=True).astype(float) for most in highest))


def mean_network_demand(io_share: float) -> Floats:
    """By RESOURCES, over all sizes and both kinds."""
    sizes = np.arange(FEWEST_VMS, MOST_VMS + 1)
    it, io = (_mean_demand(sizes, _mean_links(sizes), kind).mean(axis=0) for kind in (0, 1))
    return (1 - io_share) * it + io_share * io


def _mean_demand(vms: Ints, links: Ints | Floats, kind: Ints | int) -> Floats:
    cpu, memory, io = ((1 + most[kind]) / 2 for most in (MOST_CPU, MOST_MEMORY, MOST_BANDWIDTH))
    return np.column_stack([vms * cpu, vms * memory, links * io, links * io])


def _mean_links(sizes: Ints) -> Floats:
    """Below seven VMs, a tree alone already links more than CONNECTIVITY of the pairs."""
    return np.maximum(CONNECTIVITY * _pairs(sizes), sizes - 1)


def _pairs(sizes: Ints) -> Ints:
    return sizes * (sizes - 1) // 2


def _ranks(sizes: Ints) -> Ints:
    """0, 1, ... within each of consecutive groups of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
