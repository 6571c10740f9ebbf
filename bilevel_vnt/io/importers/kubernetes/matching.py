"""The scheduler's tests of labels and taints."""

import re
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from bilevel_vnt.io.importers.kubernetes.objects import (
    Node,
    NodeSelector,
    PodSpec,
    Requirement,
    Selector,
    Taint,
)

CORDON = Taint(key="node.kubernetes.io/unschedulable", effect="NoSchedule")
_NOT_READY = {
    "False": Taint(key="node.kubernetes.io/not-ready", effect="NoSchedule"),
    "Unknown": Taint(key="node.kubernetes.io/unreachable", effect="NoSchedule"),
}
_WHOLE = re.compile(r"[+-]?[0-9]{1,19}")


def barring_taints(node: Node) -> list[Taint]:
    """Return the taints that keep pods off, with those that its state brings with it."""
    ready = [c.status for c in node.status.conditions if c.type == "Ready"]
    taints = [CORDON] * node.spec.unschedulable + [_NOT_READY[s] for s in ready if s in _NOT_READY]
    return taints + [taint for taint in node.spec.taints if taint.effect != "PreferNoSchedule"]


def tolerates(spec: PodSpec, taint: Taint) -> bool:
    return any(_tolerates(toleration, taint) for toleration in spec.tolerations)


def wants(spec: PodSpec, node: Node) -> bool:
    """Tell whether the pod's node selector and required node affinity select the node."""
    selected = spec.node_selector.items() <= node.metadata.labels.items()
    return selected and selects_node(spec.affinity.node_affinity.required, node)


def selects_node(required: NodeSelector | None, node: Node) -> bool:
    return required is None or any(
        (term.match_expressions or term.match_fields)
        and selects(term, node.metadata.labels)
        and all(_holds(rule, {"metadata.name": node.metadata.name}) for rule in term.match_fields)
        for term in required.node_selector_terms
    )


def selects(selector: Selector | None, labels: Mapping[str, str]) -> bool:
    if selector is None or not selector.match_labels.items() <= labels.items():
        return False
    return all(_holds(rule, labels) for rule in selector.match_expressions)


def narrowed(
    selector: Selector | None,
    labels: Mapping[str, str],
    same: Iterable[str],
    different: Iterable[str] = (),
) -> Selector | None:
    """Return the selector with `matchLabelKeys` and `mismatchLabelKeys` filled in from labels."""
    more = [
        Requirement(key=key, operator=operator, values=(labels[key],))
        for operator, keys in (("In", same), ("NotIn", different))
        for key in keys
        if key in labels
    ]
    if selector is None or not more:
        return selector
    return replace(selector, match_expressions=(*selector.match_expressions, *more))


def _tolerates(toleration: Taint, taint: Taint) -> bool:
    if toleration.effect not in ("", taint.effect) or toleration.key not in ("", taint.key):
        return False
    if toleration.operator in ("Gt", "Lt"):
        return _compares(taint.value, toleration.operator, toleration.value)
    equal = toleration.operator in ("", "Equal") and toleration.value == taint.value
    return equal or toleration.operator == "Exists"


def _holds(rule: Requirement, labels: Mapping[str, str]) -> bool:
    value = labels.get(rule.key)
    if rule.operator in ("Gt", "Lt"):
        return len(rule.values) == 1 and _compares(value or "", rule.operator, rule.values[0])
    return {
        "In": value in rule.values,
        "NotIn": value not in rule.values,
        "Exists": value is not None,
        "DoesNotExist": value is None,
    }.get(rule.operator, False)


def _compares(value: str, operator: str, bound: str) -> bool:
    if not (_WHOLE.fullmatch(value) and _WHOLE.fullmatch(bound)):
        return False
    return int(value) > int(bound) if operator == "Gt" else int(value) < int(bound)
