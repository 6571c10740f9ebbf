"""An instance's virtual networks as NetworkX graphs."""

from typing import Any

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io import fields
from bilevel_vnt.io.python_forms import flat_record
from bilevel_vnt.model.recipe import instance_and_model


def virtual_networks(instance: Instance) -> dict[str, Any]:
    """A `networkx.DiGraph` for each `vnt`, of its VMs and the links among them.

    Nodes have the fields and attributes of their VMs. Edges have those of their links, with
    `bandwidth` summed over repeats. `Instance.to_graph` has the whole instance.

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
            node = flat_record(vm, fields.VMS)
            graphs[vm.vnt].add_nodes_from([(node.pop("id"), node)])
    for link in instance.links:
        vnt = instance.vms[link.source].vnt
        if vnt is not None and link.target in graphs[vnt]:
            edge = flat_record(link, fields.LINKS)
            ends = edge.pop("source"), edge.pop("target")
            edge["bandwidth"] += graphs[vnt].get_edge_data(*ends, {}).get("bandwidth", 0)
            graphs[vnt].add_edges_from([(*ends, edge)])
    return graphs
