"""Nodes and pods from kubectl's JSON, with the fields that scheduling depends on."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct, field

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import as_utf8, read_bytes
from bilevel_vnt.io.faults import Faults, shown
from bilevel_vnt.io.json_values import Refusal, parse_file, require_modest, valid_text

_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eE]([+-]?[0-9]{1,3})|([KMGTPE]i|[numkMGTPE]))?"
)
_FACTORS = {suffix: Decimal(1000) ** power for power, suffix in enumerate("num kMGTPE", -3)}
_FACTORS |= {f"{suffix}i": Decimal(1024) ** power for power, suffix in enumerate("KMGTPE", 1)}
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


class Quantity:
    """Such as `250m`, `1.5Gi`, `129e6` or 2."""

    def __init__(self, given: object) -> None:
        found = _QUANTITY.fullmatch(str(given).strip())
        if found is None or len(found[0]) > 100:
            raise ValueError(f"{shown(given)} is not a quantity")
        self.value = Decimal(found[1]).scaleb(int(found[2] or 0)) * _FACTORS[found[3] or " "]
        if not 0 <= self.value <= limits.LARGEST:
            raise ValueError(f"the quantity {shown(given)} is out of range")


class _Object(Struct, rename="camel", frozen=True, kw_only=True):
    pass


class Requirement(_Object, frozen=True):
    key: str
    operator: str
    values: tuple[str, ...] = ()


class Selector(_Object, frozen=True):
    match_labels: dict[str, str] = {}
    match_expressions: tuple[Requirement, ...] = ()
    match_fields: tuple[Requirement, ...] = ()


class NodeSelector(_Object, frozen=True):
    node_selector_terms: tuple[Selector, ...] = ()


class NodeAffinity(_Object, frozen=True):
    required: NodeSelector | None = field(default=None, name=_REQUIRED)


class PodTerm(_Object, frozen=True):
    topology_key: str = ""
    label_selector: Selector | None = None
    namespaces: tuple[str, ...] = ()
    namespace_selector: Selector | None = None


class PodAffinity(_Object, frozen=True):
    required: tuple[PodTerm, ...] = field(default=(), name=_REQUIRED)


class Affinity(_Object, frozen=True):
    node_affinity: NodeAffinity = NodeAffinity()
    pod_affinity: PodAffinity = PodAffinity()
    pod_anti_affinity: PodAffinity = PodAffinity()


class Taint(_Object, frozen=True):
    """Or a toleration of one."""

    key: str = ""
    value: str = ""
    effect: str = ""
    operator: str = "Equal"


class Resources(_Object, frozen=True):
    requests: dict[str, Quantity] = {}
    limits: dict[str, Quantity] = {}


class Container(_Object, frozen=True):
    resources: Resources = Resources()
    restart_policy: str = ""
    ports: tuple[dict[str, Any], ...] = ()


class Spec(_Object, frozen=True):
    """Of a pod or of a node."""

    node_name: str = ""
    containers: tuple[Container, ...] = ()
    init_containers: tuple[Container, ...] = ()
    resources: Resources = Resources()
    overhead: dict[str, Quantity] = {}
    node_selector: dict[str, str] = {}
    affinity: Affinity = Affinity()
    tolerations: tuple[Taint, ...] = ()
    topology_spread_constraints: tuple[dict[str, Any], ...] = ()
    volumes: tuple[dict[str, Any], ...] = ()
    unschedulable: bool = False
    taints: tuple[Taint, ...] = ()


class Metadata(_Object, frozen=True):
    name: str
    namespace: str = "default"
    labels: dict[str, str] = {}
    annotations: dict[str, Any] = {}
    owner_references: tuple[dict[str, Any], ...] = ()


class Status(_Object, frozen=True):
    phase: str = ""
    allocatable: dict[str, Quantity] = {}


class Item(_Object, frozen=True):
    """A node or a pod."""

    metadata: Metadata
    spec: Spec = Spec()
    status: Status = Status()

    @property
    def id(self) -> str:
        return f"{self.metadata.namespace}/{self.metadata.name}"


def read_objects(paths: list[Path]) -> tuple[dict[str, Item], dict[str, Item], Counter[str]]:
    """The nodes by name, the pods by id, and how many objects of each other kind there are."""
    found: dict[str, dict[str, Item]] = {"Node": {}, "Pod": {}}
    seen, others, size = dict[tuple[str, str], Any](), Counter[str](), 0
    for path in paths:
        data, faults = as_utf8(read_bytes(path), path), Faults(path)
        size += len(data)
        limits.require_within(size, limits.BYTES, "bytes in all files", path)
        require_modest(data, path)
        if data.lstrip().startswith((b"apiVersion:", b"kind:", b"---")):
            raise InputError(f"{path} is YAML; export it with kubectl's -o json")
        for number, (kind, raw) in enumerate(_items(parse_file(data, path), path)):
            if kind not in found:
                others[kind] += 1
                continue
            place = f"{path}: {kind} {_label(raw, kind, number)}"
            try:
                raw = _without_nulls(raw, limits.NESTING)
                item = msgspec.convert(raw, Item, dec_hook=lambda _, given: Quantity(given))
            except (msgspec.ValidationError, Refusal) as error:
                faults.add(place, str(error).replace("`", "").replace(" - at $.", ", at "))
                continue
            key = item.id if kind == "Pod" else item.metadata.name
            if seen.setdefault((kind, key), raw.get("spec")) != raw.get("spec"):
                faults.add(place, "it is listed twice, and the two differ")
            found[kind][key] = item
        faults.raise_if_any()
        limits.require_records(len(found["Node"]), "racks", path)
        limits.require_records(len(found["Pod"]), "vms", path)
    return found["Node"], found["Pod"], others


def _items(document: Any, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """The API's own lists, such as a PodList, do not repeat the kind in their items."""
    if isinstance(document, dict) and "kind" in document and "items" not in document:
        document = [document]
    kind = str(document.get("kind", "")).removesuffix("List") if isinstance(document, dict) else ""
    items = document.get("items", 0) if isinstance(document, dict) else document
    if items is not None and not isinstance(items, list):
        raise InputError(f"{path} is not the output of: kubectl get nodes,pods -A -o json")
    for number, item in enumerate(items or []):
        if not isinstance(item, dict) or not (own := item.get("kind") or kind or _kind_of(item)):
            raise InputError(f"{path}: item {number} is not a Kubernetes object")
        yield str(own), item


def _kind_of(item: dict[str, Any]) -> str:
    for part, key, kind in (("spec", "containers", "Pod"), ("status", "allocatable", "Node")):
        if isinstance(item.get(part), dict) and key in item[part]:
            return kind
    return ""


def _label(raw: dict[str, Any], kind: str, number: int) -> str:
    metadata = raw["metadata"] if isinstance(raw.get("metadata"), dict) else {}
    parts = [metadata.get("namespace") if kind == "Pod" else None, metadata.get("name")]
    return shown("/".join(str(part) for part in parts if part)) if parts[1] else f"at item {number}"


def _without_nulls(value: Any, levels: int) -> Any:
    if isinstance(value, dict | list) and levels == 0:
        raise Refusal(f"nested deeper than the limit of {limits.NESTING} levels")
    if isinstance(value, dict):
        return {
            valid_text(k): _without_nulls(v, levels - 1) for k, v in value.items() if v is not None
        }
    if isinstance(value, list):
        return [_without_nulls(item, levels - 1) for item in value]
    return valid_text(value) if isinstance(value, str) else value
