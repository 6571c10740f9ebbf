"""Random fat-tree datacenters with the capacities and demands of the paper's Section V-A."""

from bilevel_vnt.experiments.generator.datacenter import generate
from bilevel_vnt.experiments.generator.graphs import virtual_networks

__all__ = ["generate", "virtual_networks"]
