"""What the Kubernetes scheduler makes of a pod: its request, and the nodes that would take it."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from bilevel_vnt.io.importers.kubernetes_objects import (
    Item,
    Requirement,
    Resources,
    Selector,
    Spec,
    Taint,
)

Amounts = dict[str, Decimal]
_CORDON = Taint(key="node.kubernetes.io/unschedulable", effect="NoSchedule")


def effective_request(spec: Spec) -> Amounts:
    """Sidecars run beside the app, and beside each init container that starts after them."""
    sidecars, peak = defaultdict[str, Decimal](Decimal), defaultdict[str, Decimal](Decimal)
    for container in spec.init_containers:
        for name, amount in _request(container.resources).items():
            peak[name] = max(peak[name], sidecars[name] + amount)
            sidecars[name] += amount if container.restart_policy == "Always" else 0
    total = sidecars
    for container in spec.containers:
        for name, amount in _request(container.resources).items():
            total[name] += amount
    for name, amount in peak.items():
        total[name] = max(total[name], amount)
    total |= {name: quantity.value for name, quantity in spec.resources.requests.items()}
    for name, quantity in spec.overhead.items():
        total[name] += quantity.value
    return {name: amount for name, amount in total.items() if amount}


def _request(resources: Resources) -> Amounts:
    """A limit without a request is the request too."""
    return {name: given.value for name, given in (resources.limits | resources.requests).items()}


def belongs_to_its_node(pod: Item) -> bool:
    """A DaemonSet's pod, or a static one."""
    owners = [owner.get("kind") for owner in pod.metadata.owner_references]
    notes = pod.metadata.annotations
    static = "kubernetes.io/config.mirror" in notes or notes.get("kubernetes.io/config.source") in (
        "file",
        "http",
    )
    return static or "DaemonSet" in owners or "Node" in owners


def would_take(node: Item, spec: Spec) -> bool:
    """By its cordon and taints, and by the pod's selector and required node affinity."""
    labels, required = node.metadata.labels, spec.affinity.node_affinity.required
    taints = [taint for taint in node.spec.taints if taint.effect != "PreferNoSchedule"]
    taints += [_CORDON] * node.spec.unschedulable
    if not all(any(_tolerates(own, taint) for own in spec.tolerations) for taint in taints):
        return False
    if not spec.node_selector.items() <= labels.items():
        return False
    return required is None or any(
        (term.match_expressions or term.match_fields)
        and selects(term, labels)
        and all(_holds(rule, {"metadata.name": node.metadata.name}) for rule in term.match_fields)
        for term in required.node_selector_terms
    )


def selects(selector: Selector, labels: Mapping[str, str]) -> bool:
    exact = selector.match_labels.items() <= labels.items()
    return exact and all(_holds(rule, labels) for rule in selector.match_expressions)


def _tolerates(toleration: Taint, taint: Taint) -> bool:
    same = toleration.effect in ("", taint.effect) and toleration.key in ("", taint.key)
    return same and (toleration.operator == "Exists" or toleration.value == taint.value)


def _holds(rule: Requirement, labels: Mapping[str, str]) -> bool:
    value = labels.get(rule.key)
    if rule.operator in ("Gt", "Lt"):
        try:
            excess = int(value or "") - int(rule.values[0])
        except (ValueError, IndexError):
            return False
        return excess > 0 if rule.operator == "Gt" else excess < 0
    return {
        "In": value in rule.values,
        "NotIn": value not in rule.values,
        "Exists": value is not None,
        "DoesNotExist": value is None,
    }.get(rule.operator, False)
