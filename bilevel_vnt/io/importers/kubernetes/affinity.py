"""Required affinity and anti-affinity between pods, and host ports, which act like the latter."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Guest, Host
from bilevel_vnt.io.importers.kubernetes.cluster import HOSTNAME, Cluster, zone_attribute_name
from bilevel_vnt.io.importers.kubernetes.matching import narrowed, selects
from bilevel_vnt.io.importers.kubernetes.objects import Pod, PodTerm, Selector

_NAMESPACE_NAME = "kubernetes.io/metadata.name"
_ANY_ADDRESS = ("", "0.0.0.0")
_MOST_GROUPS_OF_A_TERM = 500


@dataclass(eq=False)
class _Term:
    """No owner may be placed beside a pod that is matched; or under affinity, only there."""

    name: str
    key: str
    matched: list[Pod]
    owners: list[Pod] = field(default_factory=list)
    certain: bool = True  # otherwise it may match fewer


class Affinities:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._terms: dict[tuple[str, str], _Term] = {}
        for pod in cluster.running:
            for given in pod.spec.affinity.pod_anti_affinity.required:
                self._term("anti-affinity", pod, given).owners.append(pod)
        self._repelling = [*self._terms.values(), *_port_terms(cluster.running)]
        for term in self._repelling:
            if not term.certain:
                reason = (
                    "Namespace selectors, taken to select every namespace that the export lacks"
                )
                cluster.inventory.left_out[reason] += [pod.id for pod in term.owners]

    def ban_beside_fixed_pods(self) -> None:
        cluster = self._cluster
        for term in self._repelling:
            topology = cluster.topology(term.key)
            for pods, rivals in ((term.owners, term.matched), (term.matched, term.owners)):
                taken = _zone_mates(cluster.hosts_of_fixed(rivals), topology)
                for guest in cluster.guests_among(pods):
                    guest.ban(taken, term.name)

    def keep_apart(self, groups: Groups) -> None:
        for term in self._repelling:
            owners, matched = map(self._cluster.guests_among, (term.owners, term.matched))
            topology, cliques = self._cluster.topology(term.key), _cliques(owners, matched)
            if cliques is None:
                self._hold_the_fewer(term, *sorted((owners, matched), key=len))
            elif len(set(topology.values())) == len(self._cluster.hosts):
                for members in cliques:
                    groups.on_different_hosts(term.name, members)
            elif by := groups.zone_attribute(zone_attribute_name(term.key), topology):
                for members in cliques:
                    groups.in_different_zones(term.name, members, by)
            else:
                for members in cliques:
                    _pin(members, f"its anti-affinity is over {term.key}, which divides a rack")

    def keep_near(self, groups: Groups) -> None:
        """Make one group, for each topology key, of the pods that have the same affinity terms."""
        alike: dict[frozenset[_Term], list[Guest]] = defaultdict(list)
        for pod, guest in self._cluster.movable():
            if required := pod.spec.affinity.pod_affinity.required:
                alike[frozenset(self._term("affinity", pod, t) for t in required)].append(guest)
        for terms, bound in alike.items():
            self._keep_near(groups, terms, bound)

    def _keep_near(self, groups: Groups, terms: frozenset[_Term], bound: list[Guest]) -> None:
        cluster, name = self._cluster, f"affinity of {bound[0].id}"
        # The scheduler counts only pods that match all of the terms.
        ids = set.intersection(*({pod.id for pod in term.matched} for term in terms))
        pods = (cluster.export.pods[own] for own in sorted(ids))
        matched = [pod for pod in pods if not pod.metadata.deletion_timestamp]
        counted, fixed = cluster.guests_among(matched), cluster.hosts_of_fixed(matched)
        topologies = {key: cluster.topology(key) for key in sorted({term.key for term in terms})}
        if not all(term.certain for term in terms):
            _pin(bound, "its pod affinity selects namespaces that the export lacks")
            return
        coverages = {frozenset(own) for key, own in topologies.items() if key != HOSTNAME}
        if len(coverages) > 1 and not set(bound).isdisjoint(counted):
            _pin(bound, "its pod affinity has several keys, which not all nodes share")
            return
        for key, topology in topologies.items():
            near = topology if counted else _zone_mates(fixed, topology)
            for guest in bound:
                guest.ban(set(cluster.hosts.values()).difference(near), "its pod affinity")
            if not counted or (counted == bound == bound[:1] and not fixed):
                continue
            everyone = [*dict.fromkeys(bound + counted)]
            if by := groups.zone_attribute(zone_attribute_name(key), topology):
                groups.test_on_arrival("affinity", name, {"by": by}, bound, counted, fixed)
            elif len({guest.host for guest in everyone}) == 1 and not fixed:
                groups.on_one_host(f"{name}, kept on one node as {key} divides a rack", everyone)
            else:
                _pin(bound, f"its pod affinity is over {key}, which divides a rack")

    def _term(self, kind: str, pod: Pod, given: PodTerm) -> _Term:
        """Return the one term of all pods that state it, with the pods that it selects."""
        own = pod.metadata
        selector = narrowed(
            given.label_selector, own.labels, given.match_label_keys, given.mismatch_label_keys
        )
        listed = given.namespaces or (own.namespace,) * (given.namespace_selector is None)
        key = kind, repr(replace(given, label_selector=selector, namespaces=listed))
        if key not in self._terms:
            verdicts = {
                namespace: namespace in listed or self._selects(given.namespace_selector, namespace)
                for namespace in self._cluster.by_namespace
            }
            matched = [
                other
                for namespace, verdict in verdicts.items()
                if verdict is not False
                for other in self._cluster.by_namespace[namespace]
                if selects(selector, other.metadata.labels)
            ]
            certain = all(verdicts[other.metadata.namespace] for other in matched)
            doubt = "" if certain else ", taken to select the namespaces that the export lacks"
            name = f"{kind} of {pod.id}{doubt}"
            self._terms[key] = _Term(name, given.topology_key, matched, [], certain)
        return self._terms[key]

    def _selects(self, selector: Selector | None, namespace: str) -> bool | None:
        """Tell whether it selects the namespace. None if the export lacks its labels."""
        if selector is None:
            return False
        known = self._cluster.export.namespaces.get(namespace)
        keys = {*selector.match_labels, *(rule.key for rule in selector.match_expressions)}
        if known is None and keys - {_NAMESPACE_NAME}:
            return None
        labels = known.metadata.labels if known else {}
        return selects(selector, labels | {_NAMESPACE_NAME: namespace})

    def _hold_the_fewer(self, term: _Term, fewer: list[Guest], more: list[Guest]) -> None:
        taken = _zone_mates([guest.host for guest in fewer], self._cluster.topology(term.key))
        _pin(fewer, "its anti-affinity is between two large sets of pods")
        for guest in more:
            guest.ban(taken, term.name)


def _pin(guests: list[Guest], reason: str) -> None:
    for guest in guests:
        guest.pin(reason)


def _cliques(owners: list[Guest], matched: list[Guest]) -> list[list[Guest]] | None:
    """Return groups in which all repel each other, and that cover every pair. None if too many."""
    common = set(owners) & set(matched)
    both = [guest for guest in dict.fromkeys(owners) if guest in common]
    only_own, only_matched = ([g for g in side if g not in common] for side in (owners, matched))
    pairs, singles = len(only_own) * len(only_matched), (only_own + only_matched) * bool(both)
    if pairs + len(singles) > _MOST_GROUPS_OF_A_TERM:
        return None
    cliques = [[*both, guest] for guest in singles] or [both]
    cliques += [[owner, other] for owner in only_own for other in only_matched]
    return [members for members in cliques if members[1:]]


def _zone_mates(hosts: list[Host], topology: dict[Host, str]) -> frozenset[Host]:
    zones = {topology[host] for host in hosts if host in topology}
    return frozenset(host for host, zone in topology.items() if zone in zones)


def _port_terms(pods: list[Pod]) -> Iterator[_Term]:
    """Yield the users of each host port. One that names no address takes it on all of them."""
    users: dict[str, dict[str, dict[str, Pod]]] = defaultdict(lambda: defaultdict(dict))
    for pod in pods:
        sidecars = [c for c in pod.spec.init_containers if c.restart_policy == "Always"]
        for port in (port for c in (*pod.spec.containers, *sidecars) for port in c.ports):
            if number := port.host_port or pod.spec.host_network * port.container_port:
                address = "" if port.host_ip in _ANY_ADDRESS else port.host_ip
                users[f"host port {number}/{port.protocol or 'TCP'}"][address][pod.id] = pod
    for name, by_address in users.items():
        everywhere = by_address.pop("", {})
        for own in by_address.values() or [{}]:
            rivals = list((everywhere | own).values())
            yield _Term(name, HOSTNAME, rivals, rivals)
