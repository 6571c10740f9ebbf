"""Topology spread constraints, and the spread of pods that request nothing."""

from msgspec.structs import replace

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Host
from bilevel_vnt.io.importers.kubernetes.cluster import Cluster, zone_attribute_name
from bilevel_vnt.io.importers.kubernetes.matching import (
    CORDON,
    barring_taints,
    narrowed,
    selects,
    tolerates,
    wants,
)
from bilevel_vnt.io.importers.kubernetes.objects import Node, Pod, PodSpec, SpreadConstraint

_GROUP_RULES = ("apart", "together", "anti_affinity", "max_skew")


def ban_nodes_without_keys(cluster: Cluster) -> None:
    lacking: dict[str, frozenset[Host]] = {}
    for pod, guest in cluster.movable():
        for key in (constraint.topology_key for constraint in _required(pod.spec)):
            if key not in lacking:
                lacking[key] = frozenset(cluster.hosts.values() - cluster.topology(key).keys())
            guest.ban(lacking[key], f"its spread over {key}, a label that the node lacks")


def limit_skews(cluster: Cluster, groups: Groups) -> None:
    alike: dict[str, tuple[SpreadConstraint, list[Pod]]] = {}
    for pod, _ in cluster.movable():
        spec = pod.spec
        for given in _required(spec):
            selector = narrowed(given.label_selector, pod.metadata.labels, given.match_label_keys)
            constraint = replace(given, label_selector=selector)
            keys = [other.topology_key for other in _required(spec)]
            nodes = spec.node_selector, spec.affinity.node_affinity, spec.tolerations, keys
            key = repr((constraint, pod.metadata.namespace, nodes))
            alike.setdefault(key, (constraint, []))[1].append(pod)
    for constraint, owners in alike.values():
        _limit_skew(cluster, groups, constraint, owners)


def spread_by_number(cluster: Cluster) -> None:
    """Mark the pods that request nothing, unless a group of theirs decides where they go."""
    idle = [
        guest
        for guest in cluster.inventory.guests
        if not any(amount for name, amount in guest.demand.items() if name not in ("pods", "disk"))
    ]
    grouped = {*_GROUP_RULES, *cluster.inventory.attributes.get("resources", ())}
    for guest in idle:
        if grouped.isdisjoint(guest.attributes):
            guest.attributes["even_count"] = True
    if idle:
        cluster.inventory.assumed.append(
            "Pods that request nothing take no room, and are spread by their number: "
            f"{some_of([guest.id for guest in idle])}."
        )


def _required(spec: PodSpec) -> list[SpreadConstraint]:
    return [c for c in spec.topology_spread_constraints if c.when_unsatisfiable != "ScheduleAnyway"]


def _limit_skew(
    cluster: Cluster, groups: Groups, constraint: SpreadConstraint, owners: list[Pod]
) -> None:
    key, first = constraint.topology_key, owners[0]
    eligible = cluster.hosts_where(lambda node: _counts(cluster, node, constraint, first.spec))
    matched = [
        pod
        for pod in cluster.by_namespace[first.metadata.namespace]
        if selects(constraint.label_selector, pod.metadata.labels)
        and not pod.metadata.deletion_timestamp
    ]
    if not matched:
        return
    members = cluster.guests_among(matched)
    topology = {host: zone for host, zone in cluster.topology(key).items() if host in eligible}
    by = groups.zone_attribute(zone_attribute_name(key), topology)
    fixed = any(p.id not in cluster.guests and cluster.host_of(p) in eligible for p in matched)
    counted = set() if by is None or fixed else set(members)
    for guest in cluster.guests_among(owners):
        if by is None:
            guest.pin(f"its topology spread is over {key}, which divides a rack")
        elif guest not in counted:
            guest.pin("its topology spread counts pods of another kind")
    if not counted.isdisjoint(cluster.guests_among(owners)):
        limit = {"skew": constraint.max_skew, "by": by}
        limit |= {"min_zones": constraint.min_domains} if constraint.min_domains > 1 else {}
        name = groups.unique(f"spread of {first.id}")
        for guest in members:
            guest.attributes.setdefault("max_skew", {})[name] = limit


def _counts(cluster: Cluster, node: Node, constraint: SpreadConstraint, spec: PodSpec) -> bool:
    """Tell whether the node's zone and pods count. By default, those of a cordoned node do."""
    host = cluster.hosts[node.id]
    if not all(host in cluster.topology(other.topology_key) for other in _required(spec)):
        return False
    if constraint.node_taints_policy == "Honor":
        taints = barring_taints(node) + [CORDON] * (host.rack in cluster.inventory.drained)
        if not all(tolerates(spec, taint) for taint in taints):
            return False
    return constraint.node_affinity_policy == "Ignore" or wants(spec, node)
