"""An instance as Python values: plain records, pandas frames, or a NetworkX graph."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

from bilevel_vnt._runtime.frames import frame
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io import fields
from bilevel_vnt.io.fields import Kind, folded

HEAD = "bilevel_vnt"  # the key, in `frame.attrs` and `graph.graph`, of the instance's own data


def records_as_dicts(instance: Instance) -> dict[str, list[dict[str, Any]]]:
    """Return the racks, VMs and links, with every field and a copy of their `attributes`."""
    tables = {
        fields.RACKS: instance.racks.values(),
        fields.VMS: instance.vms.values(),
        fields.LINKS: instance.links,
    }
    return {
        kind.name: [_as_dict(record, kind) for record in records]
        for kind, records in tables.items()
    }


def unused_fabric(instance: Instance) -> tuple[str, ...]:
    """Return the fields of a richer fabric that no rack needs. Tables leave them out."""
    needed = instance.columns.ports.max() > 1, instance.columns.has_narrow_circuits
    return tuple(name for name, used in zip(fields.FABRIC, needed, strict=True) if not used)


def flat_record(record: Any, kind: Kind) -> dict[str, Any]:
    """Return its fields with its attributes beside them. Those that cannot be there stay nested."""
    flat = _as_dict(record, kind)
    reserved, attributes = {folded(name) for name in flat}, flat.pop("attributes")
    nested = {k: v for k, v in attributes.items() if v is None or folded(k) in reserved}
    flat |= {key: value for key, value in attributes.items() if key not in nested}
    return flat | {"attributes": nested} if nested else flat


def to_frames(instance: Instance) -> dict[str, Any]:
    frames = {
        "racks": _frame(instance.racks.values(), fields.RACKS).drop(
            columns=[*unused_fabric(instance)]
        ),
        "vms": _frame(instance.vms.values(), fields.VMS),
        "links": _frame(instance.links, fields.LINKS),
        "circuits": frame(instance.circuits, fields.CIRCUITS.fields),
    }
    frames["racks"].attrs[HEAD] = {"name": instance.name, **_settings(instance)}
    return frames


def to_graph(instance: Instance) -> Any:
    """Return the graph. An edge's key is its link's position, which keeps their order."""
    import networkx as nx

    graph = nx.MultiDiGraph(name=instance.name)
    graph.graph[HEAD] = {"circuits": list(instance.circuits), **_settings(instance)}
    nodes = (flat_record(vm, fields.VMS) for vm in instance.vms.values())
    graph.add_nodes_from((node.pop("id"), node) for node in nodes)
    edges = enumerate(flat_record(link, fields.LINKS) for link in instance.links)
    graph.add_edges_from((edge.pop("source"), edge.pop("target"), n, edge) for n, edge in edges)
    return graph


def _as_dict(record: Any, kind: Kind) -> dict[str, Any]:
    attributes = deepcopy(dict(record.attributes)) if record.attributes else {}
    return {name: getattr(record, name) for name in kind.fields} | {"attributes": attributes}


def _settings(instance: Instance) -> dict[str, Any]:
    attributes = deepcopy(dict(instance.attributes))
    return {"thresholds": asdict(instance.thresholds), "attributes": attributes}


def _frame(records: Any, kind: Kind) -> Any:
    rows = [flat_record(record, kind) for record in records]
    extras = dict.fromkeys(key for row in rows for key in row if key not in kind.fields)
    columns = [*kind.fields, *extras]
    # As objects, since pandas would turn a column of whole numbers with a gap into floats.
    return frame([[row.get(name) for name in columns] for row in rows], columns, as_objects=extras)
