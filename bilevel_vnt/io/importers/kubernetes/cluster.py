"""A cluster's nodes and pods as hosts and guests, with their capacities and requests."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import cached_property

from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.data.instance import DEFAULT_POD
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.faults import suggestion
from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory
from bilevel_vnt.io.importers.kubernetes.export import Export
from bilevel_vnt.io.importers.kubernetes.objects import Node, Pod
from bilevel_vnt.io.importers.kubernetes.requests import Amounts, effective_request
from bilevel_vnt.io.importers.records import host_loads

HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"
_MIB = 2**20
_OUR_NAMES = {"nvidia.com/gpu": "gpu", "ephemeral-storage": "disk"}


class Cluster:
    """Fills an inventory, and finds the host or guest of a node or pod.

    `running` are all pods that hold room on a node. Those that are no guests cannot be moved.
    """

    def __init__(self, export: Export, inventory: Inventory, rack_label: str | None) -> None:
        self.export, self.inventory = export, inventory
        racks = _racks(export.nodes, rack_label, inventory)
        self.hosts = {n: inventory.add_host(Host(n, racks[n], DEFAULT_POD)) for n in export.nodes}
        self.running = [pod for pod in export.pods.values() if self._is_running(pod)]
        self.guests: dict[str, Guest] = {}
        self._topologies: dict[str, dict[Host, str]] = {}
        self._add_resources()

    def host_of(self, pod: Pod) -> Host:
        return self.hosts[pod.spec.node_name]

    def movable(self, pods: Iterable[Pod] | None = None) -> Iterator[tuple[Pod, Guest]]:
        """Yield those of the pods, or of all, that are guests."""
        for pod in self.running if pods is None else pods:
            if guest := self.guests.get(pod.id):
                yield pod, guest

    def guests_among(self, pods: Iterable[Pod]) -> list[Guest]:
        return [guest for _, guest in self.movable(pods)]

    def hosts_of_fixed(self, pods: Iterable[Pod]) -> list[Host]:
        """Return the host of each of these pods that is no guest."""
        return [self.host_of(pod) for pod in pods if pod.id not in self.guests]

    def hosts_where(self, holds: Callable[[Node], bool]) -> frozenset[Host]:
        return frozenset(self.hosts[n] for n, node in self.export.nodes.items() if holds(node))

    def topology(self, key: str) -> dict[Host, str]:
        """Return the label's value on each host that has it."""
        if key not in self._topologies:
            self._topologies[key] = {
                self.hosts[name]: name if key == HOSTNAME else node.metadata.labels[key]
                for name, node in self.export.nodes.items()
                if key == HOSTNAME or key in node.metadata.labels
            }
        return self._topologies[key]

    @cached_property
    def by_namespace(self) -> dict[str, list[Pod]]:
        pods = defaultdict(list)
        for pod in self.running:
            pods[pod.metadata.namespace].append(pod)
        return dict(pods)

    def _is_running(self, pod: Pod) -> bool:
        node, inventory = pod.spec.node_name, self.inventory
        if has_finished(pod):
            inventory.leave_out(pod.id, "Pods that have finished")
        elif not node:
            inventory.leave_out(pod.id, "Pods that have no node")
        elif node not in self.hosts:
            inventory.leave_out(pod.id, f"Pods on node {node!r}, which the export does not list")
        return pod.id not in inventory.absent

    def _add_resources(self) -> None:
        inventory, running = self.inventory, self.running
        free = {name: _allocatable(node) for name, node in self.export.nodes.items()}
        counts_pods = all("pods" in room for room in free.values()) and any(
            room["pods"] < len(running) for room in free.values()
        )
        further, fixed = set[str](), 0
        for pod in running:
            request = effective_request(pod) | ({"pods": Decimal(1)} if counts_pods else {})
            if _belongs_to_its_node(pod):
                fixed += 1
                inventory.absent.add(pod.id)
            elif pod.metadata.deletion_timestamp:
                inventory.leave_out(
                    pod.id, "Pods that are terminating, and hold their room so long"
                )
            else:
                further |= request.keys() - {"cpu", "memory"}
                demand = _in_our_units(request, request)
                self.guests[pod.id] = Guest(
                    pod.id, self.host_of(pod), demand, pod.metadata.namespace
                )
                continue
            for name, amount in request.items():
                free[pod.spec.node_name][name] -= amount
        inventory.guests += self.guests.values()
        inventory.read.append(
            f"{count(fixed, 'DaemonSet or static pod')}, whose requests are "
            "taken off their nodes' capacity."
        )
        for name, host in self.hosts.items():
            host.capacity = _in_our_units(free[name], further)
        if named := sorted(further - _OUR_NAMES.keys()):
            inventory.attributes["resources"] = named
        self._let_overdrawn_pods_stay(_OUR_NAMES.get(name, name) for name in sorted(further))

    def _let_overdrawn_pods_stay(self, resources: Iterable[str]) -> None:
        """Keep a node's pods when it reports less than they hold, as after a device has failed."""
        loads = host_loads(self.inventory)
        for name in resources:
            short = frozenset(h for h in self.hosts.values() if loads[h][name] > h.capacity[name])
            for host in short:
                host.capacity[name] = loads[host][name]
            for guest in self.guests.values():
                if name in guest.demand:
                    guest.ban(short, f"more {name} in use than the node has")
            if short:
                self.inventory.assumed.append(
                    f"A node with more {name} in use than it reports keeps those pods, and gets "
                    f"no more: {some_of(sorted(host.name for host in short))}."
                )


def has_finished(pod: Pod) -> bool:
    return pod.status.phase in ("Succeeded", "Failed")


def zone_attribute_name(key: str) -> str:
    return "zone" if key == ZONE else f"topology {key}"


def _belongs_to_its_node(pod: Pod) -> bool:
    """Tell whether it is a DaemonSet's pod, or a static one."""
    owners, notes = {o.kind for o in pod.metadata.owner_references}, pod.metadata.annotations
    from_a_file = notes.get("kubernetes.io/config.source") in ("file", "http")
    static = from_a_file or "kubernetes.io/config.mirror" in notes
    return static or bool(owners & {"DaemonSet", "Node"})


def _racks(nodes: dict[str, Node], label: str | None, inventory: Inventory) -> dict[str, str]:
    if label is None:
        return {name: name for name in nodes}
    without = [name for name, node in nodes.items() if not node.metadata.labels.get(label)]
    if len(without) == len(nodes):
        known = {key for node in nodes.values() for key in node.metadata.labels}
        raise InputError(f"no node has the label {label!r}{suggestion(label, known)}")
    inventory.assumed.append(
        "A rack is one pool of the room on its nodes, without those that take no pods. "
        "The plan does not say which node gets a pod."
    )
    inventory.assumed_in_brief.append("that a rack's nodes are one pool")
    if without:
        inventory.assumed.append(
            f"A node without {label} is a rack of its own: {some_of(without)}."
        )
    return {name: node.metadata.labels.get(label) or name for name, node in nodes.items()}


def _allocatable(node: Node) -> Amounts:
    if missing := sorted({"cpu", "memory"} - node.status.allocatable.keys()):
        raise InputError(f"Node {node.id!r}: status.allocatable.{missing[0]} is missing")
    return defaultdict(
        Decimal, {name: given.value for name, given in node.status.allocatable.items()}
    )


def _in_our_units(amounts: Amounts, further: Iterable[str]) -> dict[str, float]:
    """Return cores, MiB, and the further resources by their attributes' names."""

    def amount(name: str) -> float:
        in_bytes = name in ("memory", "ephemeral-storage") or name.startswith("hugepages-")
        return float(max(amounts.get(name, 0), 0) / Decimal(_MIB if in_bytes else 1))

    return {
        _OUR_NAMES.get(name, name): amount(name) for name in sorted({"cpu", "memory", *further})
    }
