"""An instance from Python values: plain records, or a NetworkX graph."""

import dataclasses
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.records import ImpliedPorts, Thresholds
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import fields
from bilevel_vnt.io.cleaning import holds_flags
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.python_forms import HEAD
from bilevel_vnt.io.tables.headers import note_near_misses


def from_records(
    racks: Iterable[Any],
    vms: Iterable[Any],
    links: Iterable[Any] = (),
    *,
    circuits: Iterable[Any] = (),
    rack_defaults: Mapping[str, Any] | None = None,
    thresholds: Mapping[str, float] | Thresholds | None = None,
    attributes: Mapping[str, Any] | None = None,
    name: str = "instance",
) -> Instance:
    """Build and validate an instance from records with the fields of an instance file.

    A record is a mapping, a dataclass or a named tuple. A table is any iterable of records, a
    mapping from id to record, or a pandas DataFrame, which may be indexed by id. Extra fields
    become attributes. The `racks` of `to_frames` bring their instance's name, thresholds and
    attributes, unless you give others.

    Args:
        racks: Records with the fields of a rack.
        vms: Records with the fields of a VM.
        links: Records, or tuples of source, target and bandwidth.
        circuits: Pairs of rack ids.
        rack_defaults: Fields for the racks that lack them.
        thresholds: The shares `it` and `bandwidth` above which a rack is hot.
        attributes: Your own data on the instance.
        name: The instance's name.

    Examples:
        >>> racks = [{"id": "r1", "cpu": 40, "memory": 512}]
        >>> vms = [{"id": "db", "rack": "r1", "cpu": 8, "memory": 64, "pinned": True}]
        >>> bv.from_records(racks, vms).vms["db"].attributes
        {'pinned': True}
    """
    head = getattr(racks, "attrs", {}).get(HEAD, {})
    name = head.get("name", name) if name == "instance" else name
    document = {
        "name": name,
        "attributes": head.get("attributes") if attributes is None else attributes,
        "thresholds": head.get("thresholds") if thresholds is None else as_mapping(thresholds),
        "rack_defaults": rack_defaults,
        "racks": _records(racks, fields.RACKS, name),
        "vms": _records(vms, fields.VMS, name),
        "links": _records(links, fields.LINKS, name),
        "circuits": _listed(circuits.to_numpy() if hasattr(circuits, "to_numpy") else circuits),
    }
    return from_document(document, str(name))


def from_graph(
    graph: Any,
    racks: Iterable[Any],
    *,
    circuits: Iterable[Any] = (),
    rack_defaults: Mapping[str, Any] | None = None,
    thresholds: Mapping[str, float] | Thresholds | None = None,
    attributes: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Instance:
    """Build and validate an instance from a NetworkX graph.

    A graph from `Instance.to_graph` brings its circuits, thresholds and attributes, unless you give
    others.

    Args:
        graph: A `DiGraph` or `MultiDiGraph`. Nodes are VMs, with `rack`, `cpu` and `memory`. Edges
            are links, with `bandwidth`.
        racks: Records with the fields of a rack.
        circuits: Pairs of rack ids.
        rack_defaults: Fields for the racks that lack them.
        thresholds: The shares `it` and `bandwidth` above which a rack is hot.
        attributes: Your own data on the instance.
        name: The instance's name.

    Examples:
        >>> import networkx as nx
        >>> graph = nx.DiGraph()
        >>> graph.add_nodes_from(["web", "db"], rack="r1", cpu=8, memory=64)
        >>> graph.add_edge("web", "db", bandwidth=300)
        >>> racks = [{"id": "r1", "cpu": 40, "memory": 512}]
        >>> len(bv.from_graph(graph, racks, rack_defaults={"io": 900, "eps": 450}).links)
        1
    """
    if not hasattr(graph, "is_directed"):
        raise InputError(f"from_graph takes a NetworkX graph, not a {type(graph).__name__}")
    if not graph.is_directed():
        raise InputError(
            "links have a direction, and this graph has none; pass graph.to_directed() "
            "for each edge's bandwidth both ways"
        )
    edges = list(graph.edges(data=True))
    if head := graph.graph.get(HEAD):
        circuits = _listed(circuits) or head["circuits"]
        thresholds = head["thresholds"] if thresholds is None else thresholds
        attributes = head["attributes"] if attributes is None else attributes
        if graph.is_multigraph() and all(isinstance(key, int) for *_, key in graph.edges):
            keyed = sorted(graph.edges(keys=True, data=True), key=lambda edge: edge[2])
            edges = [(source, target, data) for source, target, _, data in keyed]
    return from_records(
        racks,
        ({**data, "id": node} for node, data in graph.nodes(data=True)),
        ({**data, "source": u, "target": v} for u, v, data in edges),
        circuits=circuits,
        rack_defaults=rack_defaults,
        thresholds=thresholds,
        attributes=attributes,
        name=name or graph.name or "instance",
    )


def _listed(given: Any) -> Any:
    """Whatever is not a table is passed on as it is, for the reader to report."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given


def as_mapping(record: Any) -> Any:
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return record._asdict() if hasattr(record, "_asdict") else record


def _records(given: Any, kind: Kind, source: str) -> Any:
    if hasattr(given, "to_dict") and hasattr(given, "columns"):
        rows = _with_its_index(given, kind).to_dict("records")
        given = [{key: v for key, v in row.items() if not _is_blank(v)} for row in rows]
    elif isinstance(given, Mapping):
        keyed = zip(given, map(as_mapping, given.values()), strict=True)
        given = [{"id": key, **one} if isinstance(one, Mapping) else one for key, one in keyed]
    records = _listed(given)
    if not isinstance(records, list):
        return records
    records = [as_mapping(record) for record in records]
    if kind is fields.LINKS:
        records = [_link(record) for record in records]
    known = {folded(name): name for name in (*kind.fields, "attributes")}
    keys = dict.fromkeys(key for one in records if isinstance(one, Mapping) for key in one)
    meaning = {key: known.get(folded(str(key))) for key in keys}
    for key in [key for key, name in meaning.items() if name in kind.flags]:
        values = (one.get(key) for one in records if isinstance(one, Mapping))
        meaning[key] = meaning[key] if holds_flags(v for v in values if not _is_blank(v)) else None
    extras = [str(key) for key, name in meaning.items() if name is None]
    given_fields = [name for name in meaning.values() if name]
    note_near_misses(extras, given_fields, kind, f"{source}: {kind.name}")
    return [_shaped(one, meaning, kind) if isinstance(one, Mapping) else one for one in records]


def _with_its_index(frame: Any, kind: Kind) -> Any:
    """Return the frame with its index as columns, where that holds fields which no column does."""
    if not hasattr(frame, "reset_index"):
        return frame
    present = {folded(str(column)) for column in frame.columns}
    wanted = {folded(name) for name in kind.fields} - present
    if named := [name for name in frame.index.names if folded(str(name)) in wanted]:
        return frame.reset_index(named)
    unnamed_ids = frame.index.names == [None] and type(frame.index).__name__ != "RangeIndex"
    return frame.reset_index(names="id") if unnamed_ids and "id" in wanted else frame


def _is_blank(value: object) -> bool:
    """How pandas writes an empty cell: NaN or NaT, which do not equal themselves."""
    return isinstance(value, float | datetime) and value != value


def _link(record: Any) -> Any:
    if isinstance(record, tuple | list) and len(record) == len(fields.LINKS.fields):
        return dict(zip(fields.LINKS.fields, record, strict=True))
    return record


def _shaped(record: Mapping[Any, Any], meaning: dict[Any, str | None], kind: Kind) -> Any:
    """The record as a JSON file would have it, with its extra fields under `attributes`."""
    shaped, extras, own = {}, {}, None
    for key, value in record.items():
        name = meaning[key]
        # Outside a DataFrame, NaN among numbers may be a failed sum, so it stays to be refused.
        if name not in kind.numbers and _is_blank(value):
            continue
        if name == "attributes":
            own = value
        elif name:
            shaped[key] = None if isinstance(value, ImpliedPorts) else value
        elif value is not None:
            extras[key] = value
    if isinstance(own, Mapping):
        if twice := extras.keys() & own.keys():
            shaped |= {key: extras[key] for key in twice}  # the reader refuses them there
        own = {**extras, **own}
    return shaped | {"attributes": extras if own is None else own}
