"""The scheduling constraints of pods, as attributes of the gallery where it can express them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bilevel_vnt.io.importers.inventory import Inventory
from bilevel_vnt.io.importers.kubernetes_objects import Item, PodTerm, Selector
from bilevel_vnt.io.importers.kubernetes_scheduling import selects, would_take

_HOSTNAME = "kubernetes.io/hostname"


class RuleMapper:
    """A running pod may always stay, since Kubernetes checks all this only when it places one."""

    def __init__(
        self,
        inventory: Inventory,
        nodes: dict[str, Item],
        rack_of: dict[str, str],
        pods: list[Item],
    ) -> None:
        """`rack_of` is by node. `pods` are all that run, those that belong to their nodes too."""
        self.inventory, self.nodes, self.rack_of, self.pods = inventory, nodes, rack_of, pods
        self.attributes: dict[str, dict[str, Any]] = {
            vm["id"]: vm["attributes"] for vm in inventory.vms
        }
        self.movable = [pod for pod in pods if pod.id in self.attributes]

    def run(self) -> None:
        closed: dict[str, list[str]] = {}
        for pod in self.movable:
            spec = pod.spec
            key = repr((spec.node_selector, spec.affinity.node_affinity, spec.tolerations))
            if key not in closed:
                racks = {
                    self.rack_of[name] for name, n in self.nodes.items() if would_take(n, spec)
                }
                closed[key] = [rack for rack in self.inventory.racks if rack not in racks]
            self._ban(pod, closed[key])
            for reason in _unmapped(pod):
                self.inventory.left_out[reason].append(pod.id)
        for term, owners, matched in self._terms("pod_anti_affinity"):
            self._keep_apart(term, owners, matched)
        for term, owners, matched in self._terms("pod_affinity"):
            self._keep_together(term, owners, matched)

    def _keep_apart(self, term: PodTerm, owners: list[Item], matched: list[Item] | None) -> None:
        if matched is None or not self._is_a_rack(term.topology_key):
            self._report(f"Required anti-affinity by {term.topology_key}", owners)
            return
        both = {pod.id for pod in owners} & {pod.id for pod in matched} & self.attributes.keys()
        if len(both) > 1:
            self._group("apart", sorted(both))
        others = [pod for pod in matched if pod.id not in both]
        for owner in owners:
            for other in (p for p in (others if owner.id in both else matched) if p is not owner):
                if self._rack(owner) == self._rack(other):
                    self._report("Required anti-affinity that does not hold now", [owner])
                elif owner.id in self.attributes and other.id in self.attributes:
                    self._group("apart", sorted([owner.id, other.id]))
                else:
                    self._ban(owner, [self._rack(other)])
                    self._ban(other, [self._rack(owner)])

    def _keep_together(self, term: PodTerm, owners: list[Item], matched: list[Item] | None) -> None:
        """Any one match would do. Only where there is just one does that make a fixed group."""
        for owner in (pod for pod in owners if pod.id in self.attributes):
            others = [pod for pod in matched or [] if pod is not owner]
            if matched is None or not self._is_a_rack(term.topology_key) or not others:
                self._report(f"Required pod affinity by {term.topology_key}", [owner])
            elif not any(other.id in self.attributes for other in others):
                racks = set(map(self._rack, others))
                self._ban(owner, [rack for rack in self.inventory.racks if rack not in racks])
            elif len(others) == 1 and self._rack(others[0]) == self._rack(owner):
                self._group("together", sorted([owner.id, others[0].id]))
            else:
                self._report("Required pod affinity to any of several pods", [owner])

    def _terms(self, kind: str) -> Iterator[tuple[PodTerm, list[Item], list[Item] | None]]:
        """Each term, the pods that have it, and those that it selects, if that can be told."""
        owners, terms = defaultdict(list), {}
        for pod in self.pods:
            for term in getattr(pod.spec.affinity, kind).required:
                key = repr(term), term.namespaces or (pod.metadata.namespace,)
                terms[key] = term
                owners[key].append(pod)
        for key, term in terms.items():
            everywhere = term.namespace_selector == Selector()
            matched = [
                pod
                for pod in self.pods
                if (everywhere or pod.metadata.namespace in key[1])
                and term.label_selector is not None
                and selects(term.label_selector, pod.metadata.labels)
            ]
            yield term, owners[key], matched if everywhere or not term.namespace_selector else None

    def _is_a_rack(self, label: str) -> bool:
        """Whether the label divides the nodes just as the racks do."""
        pairs = {
            (name if label == _HOSTNAME else node.metadata.labels.get(label), self.rack_of[name])
            for name, node in self.nodes.items()
        }
        values = {value for value, _ in pairs}
        return None not in values and len(pairs) == len(values) == len(self.inventory.racks)

    def _rack(self, pod: Item) -> str:
        return self.rack_of[pod.spec.node_name]

    def _ban(self, pod: Item, racks: list[str]) -> None:
        if pod.id in self.attributes and (racks := [r for r in racks if r != self._rack(pod)]):
            own = self.attributes[pod.id]
            own["banned_racks"] = list(dict.fromkeys([*own.get("banned_racks", ()), *racks]))

    def _group(self, attribute: str, pods: list[str]) -> None:
        name = f"{pods[0]} and {pods[1] if len(pods) == 2 else f'{len(pods) - 1} more'}"
        for pod in pods:
            groups = self.attributes[pod].setdefault(attribute, [])
            groups += [name] * (name not in groups)

    def _report(self, reason: str, pods: list[Item]) -> None:
        self.inventory.left_out[f"{reason}, which no rule expresses"] += [pod.id for pod in pods]


def _unmapped(pod: Item) -> Iterator[str]:
    spec = pod.spec
    if any(
        c.get("whenUnsatisfiable") != "ScheduleAnyway" for c in spec.topology_spread_constraints
    ):
        yield "Topology spread constraints; the attribute `spread` comes near"
    if any("hostPath" in volume or "persistentVolumeClaim" in volume for volume in spec.volumes):
        yield "Volumes that may tie a pod to its node or zone; `pinned` would hold it"
    if any(port.get("hostPort") for container in spec.containers for port in container.ports):
        yield "Host ports"
    if not pod.metadata.owner_references:
        yield "The fact that no controller would start these pods again after a move"
