"""Topology spread constraints, and the spread of pods that request nothing."""

from functools import partial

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
from bilevel_vnt.io.importers.kubernetes.objects import (
    Node,
    Pod,
    PodSpec,
    Selector,
    SpreadConstraint,
)

_GROUP_RULES = ("apart", "together", "affinity", "anti_affinity", "max_skew")


def ban_nodes_without_keys(cluster: Cluster) -> None:
    lacking: dict[str, frozenset[Host]] = {}
    for pod, guest in cluster.movable():
        for key in (constraint.topology_key for constraint in _required(pod.spec)):
            if key not in lacking:
                lacking[key] = frozenset(cluster.hosts.values() - cluster.topology(key).keys())
            guest.ban(lacking[key], f"its spread over {key}, a label that the node lacks")


def limit_skews(cluster: Cluster, groups: Groups) -> None:
    """Make one group of the pods whose constraint counts the same pods on the same nodes."""
    alike: dict[tuple[str, frozenset[Host]], tuple[SpreadConstraint, list[Pod]]] = {}
    eligible: dict[str, frozenset[Host]] = {}
    for pod, _ in cluster.movable():
        spec = pod.spec
        for given in _required(spec):
            keys = [other.topology_key for other in _required(spec)]
            policies = given.node_affinity_policy, given.node_taints_policy
            nodes = repr(
                (spec.node_selector, spec.affinity.node_affinity, spec.tolerations, keys, policies)
            )
            if nodes not in eligible:
                eligible[nodes] = cluster.hosts_where(partial(_counts, cluster, given, spec))
            selector = narrowed(given.label_selector, pod.metadata.labels, given.match_label_keys)
            constraint = replace(given, label_selector=selector)
            key = repr((constraint, pod.metadata.namespace)), eligible[nodes]
            alike.setdefault(key, (constraint, []))[1].append(pod)
    for (_, hosts), (constraint, owners) in alike.items():
        _limit_skew(cluster, groups, constraint, owners, hosts)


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
    cluster: Cluster,
    groups: Groups,
    constraint: SpreadConstraint,
    owners: list[Pod],
    eligible: frozenset[Host],
) -> None:
    key, selector, first = constraint.topology_key, constraint.label_selector, owners[0]
    matched = [
        pod
        for pod in cluster.by_namespace[first.metadata.namespace]
        if selects(selector, pod.metadata.labels) and not pod.metadata.deletion_timestamp
    ]
    if not matched or selector == Selector():  # the scheduler counts none for an empty selector
        return
    topology = {host: zone for host, zone in cluster.topology(key).items() if host in eligible}
    bound, by = (
        cluster.guests_among(owners),
        groups.zone_attribute(zone_attribute_name(key), topology),
    )
    if by is None:
        for guest in bound:
            guest.pin(f"its topology spread is over {key}, which divides a rack")
        return
    limit = {"skew": constraint.max_skew, "by": by}
    limit |= {"min_zones": constraint.min_domains} if constraint.min_domains > 1 else {}
    counted, fixed = cluster.guests_among(matched), cluster.hosts_of_fixed(matched)
    fixed = [host for host in fixed if host in eligible]
    groups.test_on_arrival("max_skew", f"spread of {first.id}", limit, bound, counted, fixed)


def _counts(cluster: Cluster, constraint: SpreadConstraint, spec: PodSpec, node: Node) -> bool:
    """Tell whether the node's zone and pods count. By default, those of a cordoned node do."""
    host = cluster.hosts[node.id]
    if not all(host in cluster.topology(other.topology_key) for other in _required(spec)):
        return False
    if constraint.node_taints_policy == "Honor":
        taints = barring_taints(node) + [CORDON] * (host.rack in cluster.inventory.drained)
        if not all(tolerates(spec, taint) for taint in taints):
            return False
    return constraint.node_affinity_policy == "Ignore" or wants(spec, node)
