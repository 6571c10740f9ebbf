"""An instance's virtual networks as NetworkX graphs."""

from typing import Any

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.model.recipe import instance_and_model


def virtual_networks(instance: Instance) -> dict[str, Any]:
    """A `networkx.DiGraph` for each `vnt`, of its VMs and the links among them.

    Nodes have `rack`, `cpu`, `memory` and `size`. Edges have `bandwidth`, summed over repeats.

    Args:
        instance: The datacenter, from `load`.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> sorted(bv.virtual_networks(shop)["analytics"])
        ['ingest', 'store', 'train']
    """
    import networkx as nx

    instance, _ = instance_and_model(instance)
    graphs: dict[str, Any] = {}
    for vm in instance.vms.values():
        if vm.vnt is not None:
            if vm.vnt not in graphs:
                graphs[vm.vnt] = nx.DiGraph(name=vm.vnt)
            graphs[vm.vnt].add_node(vm.id, rack=vm.rack, cpu=vm.cpu, memory=vm.memory, size=vm.size)
    for link in instance.links:
        vnt = instance.vms[link.source].vnt
        if vnt is not None and link.target in graphs[vnt]:
            earlier = graphs[vnt].get_edge_data(link.source, link.target, {}).get("bandwidth", 0)
            graphs[vnt].add_edge(link.source, link.target, bandwidth=earlier + link.bandwidth)
    return graphs
