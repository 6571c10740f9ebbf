"""The fast way to read JSON: typed, in C, and only for a file with nothing unusual in it."""

import re
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from bilevel_vnt.instance import fields, limits
from bilevel_vnt.instance.decoding import occurrences
from bilevel_vnt.instance.draft import Draft, Table, json_locator
from bilevel_vnt.instance.faults import Faults
from bilevel_vnt.instance.fields import Kind
from bilevel_vnt.instance.layout import LinkRecord, RackRecord, Record, Text, VMRecord


class _Thresholds(Record):
    it: float | UnsetType = UNSET
    bandwidth: float | UnsetType = UNSET


class _Document(Record):
    racks: list[RackRecord]
    vms: list[VMRecord]
    links: list[LinkRecord] | UnsetType = UNSET
    circuits: list[tuple[Text, Text]] | UnsetType = UNSET
    thresholds: _Thresholds | UnsetType = UNSET
    rack_defaults: RackRecord | UnsetType = UNSET
    format: Text | UnsetType = UNSET
    version: int | UnsetType = UNSET
    name: Text | UnsetType = UNSET
    attributes: dict[str, Any] | UnsetType = UNSET
    schema: str | UnsetType = msgspec.field(name="$schema", default=UNSET)


_DECODER = msgspec.json.Decoder(_Document)
_ESCAPED_COLON = re.compile(rb"\\u003[aA]")


def strict_draft(data: bytes, path: Path) -> Draft | None:
    """None if the tolerant reader has to look at the file."""
    try:
        document = _DECODER.decode(data)
    except (msgspec.MsgspecError, RecursionError, UnicodeError):
        return None
    defaults = document.rack_defaults or RackRecord()
    if (
        not document.racks
        or defaults.id is not UNSET
        or document.format not in (UNSET, fields.FORMAT)
        or document.version not in (UNSET, fields.VERSION)
    ):
        return None
    tables = _Tables(path)
    draft = Draft(
        head=tables.of(fields.HEAD, [document]),
        thresholds=tables.of(fields.THRESHOLDS, [document.thresholds or _Thresholds()]),
        rack_defaults=tables.of(fields.RACK_DEFAULTS, [defaults]),
        racks=tables.of(fields.RACKS, document.racks),
        vms=tables.of(fields.VMS, document.vms),
        links=tables.of(fields.LINKS, document.links or []),
        circuits=tables.of_circuits(document.circuits or []),
    )
    if _too_deep(tables.attributes) or _may_repeat_a_key(data, document, tables):
        return None
    return draft


class _Tables:
    """Turns records into columns, and counts the keys that they were read from."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._faults = Faults(path)
        self.keys = 0
        self.attributes: list[dict[str, Any]] = []

    def of(self, kind: Kind, records: Sequence[Any]) -> Table:
        table = self._empty(kind, len(records))
        always = kind.required if kind is not fields.RACKS else ()
        for name in kind.fields:
            if name in always:
                values = map(attrgetter(name), records)
                self.keys += len(records)
            else:
                values = self._optional(records, name)
            numeric = name in kind.numbers
            table.columns[name] = np.array(list(values), np.float64) if numeric else list(values)
        if kind is not fields.THRESHOLDS and any(given := self._optional(records, "attributes")):
            table.attributes = {position: one for position, one in enumerate(given) if one}
            self.attributes += table.attributes.values()
        return table

    def of_circuits(self, pairs: list[tuple[str, str]]) -> Table:
        table = self._empty(fields.CIRCUITS, len(pairs))
        table.columns = {end: [p[i] for p in pairs] for i, end in enumerate(table.kind.fields)}
        return table

    def _empty(self, kind: Kind, count: int) -> Table:
        if kind.noun:
            limits.require_within(count, limits.RECORDS[kind.name], kind.name, self._path)
        return Table(kind, count, json_locator(self._path, kind), self._faults)

    def _optional(self, records: Sequence[Any], name: str) -> Any:
        values = list(map(attrgetter(name), records))
        absent = values.count(UNSET)
        self.keys += len(values) - absent
        if absent == len(values):
            return [None] * absent
        return [None if value is UNSET else value for value in values] if absent else values


def _too_deep(level: list[Any]) -> bool:
    for _ in range(limits.NESTING + 1):
        level = [
            item
            for container in level
            for item in (container.values() if type(container) is dict else container)
            if type(item) in (dict, list)
        ]
    return bool(level)


def _may_repeat_a_key(data: bytes, document: _Document, tables: _Tables) -> bool:
    """msgspec keeps the last of a repeated key. Then the file has a colon that the result lacks."""
    if b"\\" in data and _ESCAPED_COLON.search(data):
        return True
    colons = occurrences(data, b":")
    outer = ("racks", "vms", "links", "circuits", "thresholds", "rack_defaults", "schema")
    keys = tables.keys + sum(getattr(document, name) is not UNSET for name in outer)
    if colons == keys + occurrences(msgspec.json.encode(tables.attributes), b":"):
        return False
    # Ids may hold colons too. Encoding everything counts those as well, at a higher price.
    return colons != occurrences(msgspec.json.encode(document), b":")
