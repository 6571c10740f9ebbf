"""An instance from `kubectl get nodes,pods -A -o json`: nodes become racks, and pods VMs."""

import os
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.data.instance import DEFAULT_POD
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.faults import suggestion
from bilevel_vnt.io.importers.inventory import DEFAULT_GBITS, Import, Inventory
from bilevel_vnt.io.importers.kubernetes_objects import Item, read_objects
from bilevel_vnt.io.importers.kubernetes_rules import RuleMapper
from bilevel_vnt.io.importers.kubernetes_scheduling import (
    Amounts,
    belongs_to_its_node,
    effective_request,
)
from bilevel_vnt.io.json.layout import collector_paused

_MIB = 2**20
_ZONE = "topology.kubernetes.io/zone"
_OUR_NAMES = {"nvidia.com/gpu": "gpu", "ephemeral-storage": "disk"}


def import_kubernetes(
    paths: FilePath | Iterable[FilePath],
    *,
    rack_label: str | None = None,
    links: FilePath | None = None,
    drain: Iterable[str] = (),
    bandwidth: float = DEFAULT_GBITS,
    optical: bool = False,
) -> Import:
    """Read one cluster from kubectl's JSON. Each node becomes a rack, and each pod a VM.

    Args:
        paths: One or more files from `kubectl get nodes,pods -A -o json`.
        rack_label: The nodes that share this label's value are one rack.
        links: A CSV file of traffic, with the columns `source`, `target` and `bandwidth` (MiB/s).
        drain: Racks to mark for the rule `drain`.
        bandwidth: The bandwidth of each host, in Gbit/s.
        optical: Whether the racks have ports on an optical cross-connect.

    Examples:
        >>> len(bv.import_kubernetes("instances/exports/kubernetes.json").instance.racks)
        4
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    with collector_paused():
        nodes, pods, others = read_objects(files)
    names = some_of(list(map(str, files)))
    if not nodes:
        raise InputError(f"there is no node in {names}; export: kubectl get nodes,pods -A -o json")
    inventory = Inventory(files[0].stem)
    inventory.read.append(
        f"{count(len(nodes), 'node')} and {count(len(pods), 'Kubernetes pod')} from {names}."
    )
    for kind, number in others.items():
        inventory.left_out["Kinds of object other than nodes and pods"].append(f"{number:,} {kind}")
    rack_of = _racks(nodes, rack_label, inventory)
    running = [pod for pod in pods.values() if _is_running(pod, nodes, inventory)]
    _add_resources(inventory, nodes, rack_of, running)
    RuleMapper(inventory, nodes, rack_of, running).run()
    inventory.assumed.append(
        "A pod needs what it requests, not what it uses. Preferred affinities and "
        "disruption budgets play no part."
    )
    if cordoned := [name for name, node in nodes.items() if node.spec.unschedulable]:
        inventory.assumed.append(
            f"A cordoned node keeps its pods and gets no more, "
            f"unless you --drain it: {some_of(cordoned)}."
        )
    return inventory.finish(links, drain, bandwidth, optical)


def _racks(nodes: dict[str, Item], label: str | None, inventory: Inventory) -> dict[str, str]:
    if label is None:
        return {name: name for name in nodes}
    without = [name for name, node in nodes.items() if not node.metadata.labels.get(label)]
    if len(without) == len(nodes):
        known = {key for node in nodes.values() for key in node.metadata.labels}
        raise InputError(f"no node has the label {label!r}{suggestion(label, known)}")
    inventory.assumed.append(
        "A rack is one pool of its nodes' room, and takes a pod if any of its nodes would."
    )
    if without:
        inventory.assumed.append(
            f"A node without {label} is a rack of its own: {some_of(without)}."
        )
    return {name: node.metadata.labels.get(label) or name for name, node in nodes.items()}


def _is_running(pod: Item, nodes: dict[str, Item], inventory: Inventory) -> bool:
    node = pod.spec.node_name
    if pod.status.phase in ("Succeeded", "Failed"):
        inventory.leave_out(pod.id, "Pods that have finished")
    elif not node:
        inventory.leave_out(pod.id, "Pods that have no node")
    elif node not in nodes:
        inventory.leave_out(pod.id, f"Pods on node {node!r}, which the export does not list")
    return pod.id not in inventory.absent


def _add_resources(
    inventory: Inventory, nodes: dict[str, Item], rack_of: dict[str, str], running: list[Item]
) -> None:
    free = {name: _allocatable(node) for name, node in nodes.items()}
    slots = min((room["pods"] for room in free.values() if "pods" in room), default=len(running))
    one_slot = (
        {"pods": Decimal(1)}
        if slots < len(running) and all("pods" in room for room in free.values())
        else {}
    )
    further, fixed = set[str](), 0
    for pod in running:
        request = effective_request(pod.spec) | one_slot
        if belongs_to_its_node(pod):
            fixed += 1
            inventory.absent.add(pod.id)
            for name, amount in request.items():
                free[pod.spec.node_name][name] -= amount
            continue
        cpu, memory, attributes = _in_our_units(request, request.keys())
        further |= request.keys() - {"cpu", "memory"}
        record = {"id": pod.id, "rack": rack_of[pod.spec.node_name], "vnt": pod.metadata.namespace}
        inventory.vms.append(record | {"cpu": cpu, "memory": memory, "attributes": attributes})
    inventory.read.append(
        f"{count(fixed, 'DaemonSet or static pod')}, whose requests are "
        "taken off their nodes' capacity."
    )
    if idle := [vm["id"] for vm in inventory.vms if not (vm["cpu"] or vm["memory"])]:
        inventory.assumed.append(f"A pod that requests nothing takes no room: {some_of(idle)}.")

    for name, node in nodes.items():
        cpu, memory, amounts = _in_our_units(free[name], further)
        inventory.add_host(name, rack_of[name], DEFAULT_POD, cpu=cpu, memory=memory)
        attributes = inventory.racks[rack_of[name]]["attributes"]
        attributes |= {key: attributes.get(key, 0.0) + amount for key, amount in amounts.items()}
        attributes |= {"zone": node.metadata.labels[_ZONE]} if _ZONE in node.metadata.labels else {}
    if named := sorted(further - _OUR_NAMES.keys()):
        inventory.attributes["resources"] = named


def _allocatable(node: Item) -> Amounts:
    for name in sorted({"cpu", "memory"} - node.status.allocatable.keys()):
        raise InputError(f"Node {node.metadata.name!r}: status.allocatable.{name} is missing")
    return defaultdict(
        Decimal, {name: given.value for name, given in node.status.allocatable.items()}
    )


def _in_our_units(
    amounts: Amounts, further: Iterable[str]
) -> tuple[float, float, dict[str, float]]:
    """Cores, MiB, and the further resources by their attributes' names."""

    def amount(name: str) -> float:
        in_bytes = name in ("memory", "ephemeral-storage") or name.startswith("hugepages-")
        return float(max(amounts.get(name, 0), 0) / Decimal(_MIB if in_bytes else 1))

    others = sorted(set(further) - {"cpu", "memory"})
    return amount("cpu"), amount("memory"), {_OUR_NAMES.get(n, n): amount(n) for n in others}
