"""Which nodes would take a pod, by their state and taints and by what the pod selects."""

from collections import defaultdict

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.importers.inventory import Host
from bilevel_vnt.io.importers.kubernetes.cluster import Cluster
from bilevel_vnt.io.importers.kubernetes.matching import CORDON, barring_taints, tolerates, wants
from bilevel_vnt.io.importers.kubernetes.objects import Node, PodSpec


def ban_unsuitable_nodes(cluster: Cluster) -> None:
    nodes = cluster.export.nodes
    known: dict[str, dict[str, frozenset[Host]]] = {}
    tolerant: dict[tuple[object, ...], PodSpec] = {}
    for pod, guest in cluster.movable():
        spec = pod.spec
        tolerant[spec.tolerations] = spec
        key = repr((spec.node_selector, spec.affinity.node_affinity, spec.tolerations, spec.os))
        if key not in known:
            refusing = defaultdict(list)
            for name, node in nodes.items():
                refusing[_refusal(node, spec)].append(cluster.hosts[name])
            known[key] = {why: frozenset(hosts) for why, hosts in refusing.items() if why}
        for why, hosts in known[key].items():
            guest.ban(hosts, why)

    for name, node in nodes.items():
        taints = barring_taints(node)
        tolerated = any(all(tolerates(s, taint) for taint in taints) for s in tolerant.values())
        in_trouble = any(taint.key.startswith("node.kubernetes.io/") for taint in taints)
        cluster.hosts[name].closed = in_trouble or (bool(taints) and not tolerated)
    if cordoned := [name for name, node in nodes.items() if node.spec.unschedulable]:
        cluster.inventory.assumed.append(
            "A cordoned node keeps its pods and gets no more, "
            f"unless you --drain it: {some_of(cordoned)}."
        )


def _refusal(node: Node, spec: PodSpec) -> str:
    """Return why the node would not take the pod, or nothing."""
    for taint in barring_taints(node):
        if not tolerates(spec, taint):
            return "a cordon" if taint.key == CORDON.key else f"the taint {taint.key}"
    if not wants(spec, node):
        return "its node selector or node affinity"
    systems = {spec.os.get("name"), node.metadata.labels.get("kubernetes.io/os")} - {None}
    return "its operating system" if len(systems) > 1 else ""
