"""`Instance.replace`: the instance's document is edited, and then read like any other."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, replace
from numbers import Real
from typing import Any

from bilevel_vnt.data.flags import as_flag
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.io import fields
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.python_forms import records_as_dicts
from bilevel_vnt.io.python_values import as_mapping

Record = dict[str, Any]
_ANY_RACK = [{"id": "r", "cpu": 1, "memory": 1}]


def replaced(
    instance: Instance,
    racks: Any,
    vms: Any,
    links: Any,
    circuits: Any,
    thresholds: Any,
    attributes: Any,
    name: str | None,
) -> Instance:
    """Return the copy that `Instance.replace` describes."""
    head = {
        "name": instance.name if name is None else name,
        "thresholds": asdict(instance.thresholds) | _mapping(thresholds, "thresholds"),
        "attributes": _merged(instance.attributes, _mapping(attributes, "attributes")),
    }
    if racks is None and vms is None and links is None and circuits is None:
        checked = from_document(head | {"racks": _ANY_RACK, "vms": []}, "replace")
        return replace(checked, columns=deepcopy(instance).columns)

    tables = records_as_dicts(instance)
    new_racks = _by_id(tables["racks"], _mapping(racks, "racks"), fields.RACKS)
    new_vms = _by_id(tables["vms"], _mapping(vms, "vms"), fields.VMS)
    gone_racks = instance.racks.keys() - new_racks.keys()
    gone_vms = instance.vms.keys() - new_vms.keys()
    kept = [link for link in tables["links"] if gone_vms.isdisjoint(_ends(link))]
    if circuits is None:
        circuits = [pair for pair in instance.circuits if gone_racks.isdisjoint(pair)]
    pods = set(instance.columns.rack_pods)
    document = {
        "rack_defaults": {"pod": pods.pop()} if len(pods) == 1 else None,
        "racks": list(new_racks.values()),
        "vms": list(new_vms.values()),
        "links": _links(kept, _mapping(links, "links")),
        "circuits": circuits if isinstance(circuits, str) else list(circuits),
    }
    return from_document(head | document, "replace")


def _mapping(given: Any, what: str) -> dict[Any, Any]:
    if given is None or isinstance(given := as_mapping(given), Mapping):
        return dict(given or {})
    raise InputError(f"replace: {what} must be a dict, not a {type(given).__name__}")


def _merged(attributes: Mapping[str, Any], edits: Mapping[str, Any]) -> Record:
    """Return the attributes after the edits. One that is there keeps its spelling."""
    merged, given = dict(attributes), dict[str, str]()
    for name, value in edits.items():
        if (first := given.setdefault(str(name).casefold(), name)) != name:
            raise InputError(f"replace: {first!r} and {name!r} are the same attribute; give one")
        for key in [key for key in attributes if key.casefold() == str(name).casefold()] or [name]:
            merged[key] = value
            if value is None:
                del merged[key]
    return merged


def _by_id(records: list[Record], edits: dict[Any, Any], kind: Kind) -> dict[str, Record]:
    by_id = {record["id"]: record for record in records}
    in_use = {name.casefold() for record in records for name in record["attributes"]}
    for given_id, edit in edits.items():
        key, where = str(given_id), f"{kind.noun} {given_id!r}"
        if edit is None and key not in by_id:
            raise InputError(f"replace: there is no {where} to remove{near_miss(key, by_id)}")
        if edit is None:
            del by_id[key]
            continue
        record = _edited(by_id.get(key, {"id": key}), _mapping(edit, where), kind, where, in_use)
        if str(record["id"]) != key:
            raise InputError(f"replace: {where} cannot take another id; remove it, and add one")
        needed = [] if key in by_id else [n for n in ("cpu", "memory") if n not in record]
        if needed:
            raise InputError(
                f"replace: {where} is new{near_miss(key, by_id)}, so it needs {needed[0]}"
            )
        by_id[key] = record
    return by_id


def _links(links: list[Record], edits: dict[Any, Any]) -> list[Record]:
    """Return the links after the edits. An edited pair that is repeated becomes one link."""
    in_use = {name.casefold() for link in links for name in link["attributes"]}
    by_ends: dict[Any, Record] = {}  # an edited link by its ends, and any other by its position
    for position, link in enumerate(links):
        first = by_ends.setdefault(_ends(link) if _ends(link) in edits else position, link)
        if first is not link:
            first["bandwidth"] += link["bandwidth"]
            first["attributes"] = link["attributes"] | first["attributes"]
    for ends, edit in edits.items():
        if not (isinstance(ends, tuple) and len(ends) == 2):
            raise InputError(f"replace: a link is named by (source, target), not by {ends!r}")
        where = f"link {ends!r}"
        if edit is None and by_ends.pop(ends, None) is None:
            raise InputError(f"replace: there is no {where} to remove")
        if edit is not None:
            given = {"bandwidth": edit} if isinstance(edit, Real) else _mapping(edit, where)
            link = by_ends.get(ends, {"source": ends[0], "target": ends[1]})
            by_ends[ends] = _edited(link, given, fields.LINKS, where, in_use)
    return list(by_ends.values())


def _ends(link: Record) -> tuple[str, str]:
    return link["source"], link["target"]


def _edited(record: Record, edit: Record, kind: Kind, where: str, in_use: set[str]) -> Record:
    """Return the record with these fields and attributes. A misspelt field is an error."""
    known = {folded(name): name for name in (*kind.fields, "attributes")}
    own, extras = dict[str, Any](), dict[str, Any]()
    for key, value in edit.items():
        if name := known.get(folded(str(key))):
            own[name] = value
        elif str(key).casefold() not in in_use and (
            hint := near_miss(key, known.values(), cutoff=0.75)
        ):
            raise InputError(
                f"replace: {where} has no field {key!r}{hint}; "
                "to set an attribute of that name, put it under 'attributes'"
            )
        else:
            extras[key] = value
    extras |= _mapping(own.pop("attributes", None), f"the attributes of {where}")
    if "optical_ports" in own:  # the two fields follow each other, unless both are given
        own.setdefault("optical", None)
    elif "optical" in own and not (as_flag(own["optical"]) and record.get("optical_ports")):
        own["optical_ports"] = None
    return record | own | {"attributes": _merged(record.get("attributes", {}), extras)}
