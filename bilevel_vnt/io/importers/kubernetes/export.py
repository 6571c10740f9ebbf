"""Reading kubectl's output, in JSON or YAML, into objects by kind."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import as_utf8, read_bytes
from bilevel_vnt.io.faults import Faults, shown
from bilevel_vnt.io.importers.kubernetes.objects import (
    Budget,
    Claim,
    Item,
    Node,
    Pod,
    Quantity,
    Volume,
)
from bilevel_vnt.io.json_values import Refusal, parse_file, require_modest, valid_text

EXPORT_COMMAND = "kubectl get nodes,pods,pv,pvc,pdb,namespaces -A -o json"
_KINDS: dict[str, type[Item]] = {  # in the order of Export's fields
    "Node": Node,
    "Pod": Pod,
    "PersistentVolume": Volume,
    "PersistentVolumeClaim": Claim,
    "PodDisruptionBudget": Budget,
    "Namespace": Item,
}


@dataclass(frozen=True)
class Export:
    """The objects by id, and how many there are of each other kind."""

    others: Counter[str]
    nodes: dict[str, Node]
    pods: dict[str, Pod]
    volumes: dict[str, Volume]
    claims: dict[str, Claim]
    budgets: dict[str, Budget]
    namespaces: dict[str, Item]


def read_export(paths: list[Path]) -> Export:
    found: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
    seen, others, size = dict[tuple[str, str], Any](), Counter[str](), 0
    for path in paths:
        data, faults = as_utf8(read_bytes(path), path), Faults(path)
        size += len(data)
        limits.require_within(size, limits.BYTES, "bytes in all files", path)
        items = chain.from_iterable(_items(document, path) for document in _documents(data, path))
        for number, (kind, raw) in enumerate(items):
            if kind not in found:
                others[kind] += 1
                continue
            place = f"{path}: {kind} {_label(raw, kind, number)}"
            try:
                raw = _without_nulls(raw, limits.NESTING)
                item = msgspec.convert(raw, _KINDS[kind], dec_hook=lambda _, given: Quantity(given))
            except (msgspec.ValidationError, Refusal) as error:
                faults.add(place, str(error).replace("`", "").replace(" - at $.", ", at "))
                continue
            if seen.setdefault((kind, item.id), raw.get("spec")) != raw.get("spec"):
                faults.add(place, "it is listed twice, and the two differ")
            found[kind][item.id] = item
        faults.raise_if_any()
        limits.require_records(len(found["Node"]), "racks", path)
        limits.require_records(len(found["Pod"]), "vms", path)
    return Export(others, *found.values())


def _documents(data: bytes, path: Path) -> list[Any]:
    require_modest(data, path)
    if data.lstrip()[:1] in b"{[/":
        return [parse_file(data, path)]
    from bilevel_vnt.io.importers.kubernetes.yaml_documents import parse_yaml

    return parse_yaml(data, path)


def _items(document: Any, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each object and its kind, which the API's own lists do not repeat in their items."""
    if isinstance(document, dict) and "kind" in document and "items" not in document:
        document = [document]
    kind = str(document.get("kind", "")).removesuffix("List") if isinstance(document, dict) else ""
    items = document.get("items", 0) if isinstance(document, dict) else document
    if items is not None and not isinstance(items, list):
        raise InputError(f"{path} is not the output of: {EXPORT_COMMAND}")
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
    parts = [metadata.get("namespace") if kind != "Node" else None, metadata.get("name")]
    return shown("/".join(str(part) for part in parts if part)) if parts[1] else f"at item {number}"


def _without_nulls(value: Any, levels: int) -> Any:
    if isinstance(value, dict | list) and levels == 0:
        raise Refusal(f"nested deeper than the limit of {limits.NESTING} levels")
    if isinstance(value, dict):
        return {
            valid_text(str(k)): _without_nulls(v, levels - 1)
            for k, v in value.items()
            if v is not None
        }
    if isinstance(value, list):
        return [_without_nulls(item, levels - 1) for item in value]
    return valid_text(value) if isinstance(value, str) else value
