"""The fast way to read JSON: typed, in C, and only for a file with nothing unusual in it.

VMs and links are decoded a batch at a time. A batch stays in the processor's cache while its
columns are drawn from it, and its memory serves the next one.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, Raw, UnsetType

from bilevel_vnt.io import fields, limits
from bilevel_vnt.io.decoding import occurrences
from bilevel_vnt.io.draft import Draft, References, Table, json_locator
from bilevel_vnt.io.faults import Faults
from bilevel_vnt.io.fields import Kind
from bilevel_vnt.io.json.layout import LinkRecord, RackRecord, Record, Text, VMRecord

_BATCHED = (fields.VMS, fields.LINKS)
_REFERENCES = ("rack", "source", "target")
_BATCH_BYTES = 2**15
_NO_LINKS = Raw(b"[]")
_BETWEEN_RECORDS = re.compile(rb"\}\s*,\s*\{")
_HUGE_NUMBER = re.compile(rb"[0-9]{309}")
_ESCAPED_COLON = re.compile(rb"\\u003[aA]")
# Spelt out, because a comprehension reads a named field faster than `getattr` does.
_COLUMN_OF: dict[str, Callable[[Sequence[Any]], list[Any]]] = {
    "id": lambda records: [record.id for record in records],
    "vnt": lambda records: [record.vnt for record in records],
    "rack": lambda records: [record.rack for record in records],
    "cpu": lambda records: [record.cpu for record in records],
    "memory": lambda records: [record.memory for record in records],
    "size": lambda records: [record.size for record in records],
    "source": lambda records: [record.source for record in records],
    "target": lambda records: [record.target for record in records],
    "bandwidth": lambda records: [record.bandwidth for record in records],
    "attributes": lambda records: [record.attributes for record in records],
}


class _UnusualError(Exception):
    """The tolerant reader has to look at the file."""


class _Thresholds(Record):
    it: float | UnsetType = UNSET
    bandwidth: float | UnsetType = UNSET


class _Document(Record, omit_defaults=True):
    racks: list[RackRecord]
    vms: Raw
    links: Raw = _NO_LINKS
    circuits: list[tuple[Text, Text]] | UnsetType = UNSET
    thresholds: _Thresholds | UnsetType = UNSET
    rack_defaults: RackRecord | UnsetType = UNSET
    format: Text | UnsetType = UNSET
    version: int | UnsetType = UNSET
    name: Text | UnsetType = UNSET
    attributes: dict[str, Any] | UnsetType = UNSET
    schema: str | UnsetType = msgspec.field(name="$schema", default=UNSET)


def strict_draft(data: bytes, path: Path) -> Draft | None:
    """None if the tolerant reader has to look at the file."""
    try:
        return _draft(data, Faults(path))
    except (_UnusualError, msgspec.MsgspecError, RecursionError, UnicodeError):
        return None


def _draft(data: bytes, faults: Faults) -> Draft:
    document = msgspec.json.decode(data, type=_Document)
    defaults = document.rack_defaults or RackRecord()
    if (
        not document.racks
        or defaults.id is not UNSET
        or document.format not in (UNSET, fields.FORMAT)
        or document.version not in (UNSET, fields.VERSION)
    ):
        raise _UnusualError

    def whole(kind: Kind, records: Sequence[Any]) -> Table:
        return _table(kind, [records], faults)[0]

    def batched(kind: Kind, raw: Raw, record: type[Record], known: Table) -> tuple[Table, int]:
        if len(known.index) == known.count:
            with suppress(KeyError):  # an unknown id, which validation reports by its text
                return _table(kind, _batches(raw, record), faults, known)
        return _table(kind, _batches(raw, record), faults)

    racks = whole(fields.RACKS, document.racks)
    vms, vm_keys = batched(fields.VMS, document.vms, VMRecord, racks)
    links, link_keys = batched(fields.LINKS, document.links, LinkRecord, vms)
    if _may_repeat_a_key(data, document, vm_keys + link_keys):
        raise _UnusualError
    return Draft(
        head=whole(fields.HEAD, [document]),
        thresholds=whole(fields.THRESHOLDS, [document.thresholds or _Thresholds()]),
        rack_defaults=whole(fields.RACK_DEFAULTS, [defaults]),
        racks=racks,
        vms=vms,
        links=links,
        circuits=_circuits(document.circuits or [], faults),
    )


def _may_repeat_a_key(data: bytes, document: _Document, keys: int) -> bool:
    """msgspec keeps the last of a repeated key. Then the file has a colon that the result lacks."""
    if b"\\" in data and _ESCAPED_COLON.search(data):
        return True
    links = _NO_LINKS if document.links is _NO_LINKS else None
    outline = msgspec.structs.replace(document, vms=None, links=links)
    colons = occurrences(data, b":") - _colons(outline)
    if colons == keys:
        return False
    # Ids may hold colons too. Encoding every record counts those as well, at a higher price.
    batches = chain(_batches(document.vms, VMRecord), _batches(document.links, LinkRecord))
    return colons != sum(map(_colons, batches))


def _colons(value: object) -> int:
    return occurrences(msgspec.json.encode(value), b":")


def _batches(raw: Raw, record: type[Record]) -> Iterator[list[Any]]:
    """A JSON list in pieces. A piece that is valid by itself was cut between two records."""
    view, start, size = memoryview(raw), 1, _BATCH_BYTES
    if view[:1] != b"[":
        raise _UnusualError
    decode = msgspec.json.Decoder(list[record]).decode  # type: ignore[valid-type]
    while cut := _BETWEEN_RECORDS.search(view, start + size):
        try:
            records = decode(b"[" + view[start : cut.start() + 1] + b"]")
        except msgspec.ValidationError:
            raise
        except msgspec.DecodeError:  # the cut fell within text or an attribute
            size *= 2
        else:
            yield records
            start, size = cut.end() - 1, _BATCH_BYTES
    yield decode(b"[" + view[start:])


def _table(
    kind: Kind, batches: Iterable[Sequence[Any]], faults: Faults, known: Table | None = None
) -> tuple[Table, int]:
    """Also counts the keys read. References are looked up in `known`, and their text let go."""
    table, keys = Table(kind, 0, json_locator(faults.source, kind), faults), 0
    parts: dict[str, list[Any]] = {name: [] for name in kind.fields}
    for records in batches:
        for name, part in parts.items():
            values, given = _column(records, name, kind in _BATCHED and name in kind.required)
            keys += given
            if name in kind.numbers + kind.flags:
                part.append(np.array(values, float) if given else np.full(len(values), np.nan))
            elif known and name in _REFERENCES:
                positions = itemgetter(*values)(known.index) if values else ()
                part.append(np.array(positions, np.int64, ndmin=1))
            else:
                part += values
        if kind is not fields.THRESHOLDS:
            keys += _take_attributes(records, table)
        table.count += len(records)
        limits.require_records(table.count, kind.name, faults.source)
    for name, part in parts.items():
        if name in kind.numbers + kind.flags:
            table.columns[name] = np.concatenate(part)
        elif known and name in _REFERENCES:
            table.columns[name] = References(known, np.concatenate(part))
        else:
            table.columns[name] = part
    return table, keys


def _column(records: Sequence[Any], name: str, always_there: bool) -> tuple[list[Any], int]:
    """The values, with None for an absent one, and how many records have the key."""
    quick = _COLUMN_OF.get(name)
    values = quick(records) if quick else [getattr(record, name) for record in records]
    absent = 0 if always_there else values.count(UNSET)
    if absent == len(values):
        return [None] * absent, 0
    if absent:
        values = [None if value is UNSET else value for value in values]
    return values, len(values) - absent


def _take_attributes(records: Sequence[Any], table: Table) -> int:
    """Returns the colons that they account for."""
    column, given = _column(records, "attributes", always_there=False)
    if not given:
        return 0
    level: list[Any] = [one for one in column if one]
    table.attributes |= {position: one for position, one in enumerate(column, table.count) if one}
    text = msgspec.json.encode(level)
    for _ in range(limits.NESTING + 1):
        level = [
            item
            for container in level
            for item in (container.values() if type(container) is dict else container)
            if type(item) in (dict, list)
        ]
    if level or _HUGE_NUMBER.search(text):
        raise _UnusualError
    return given + occurrences(text, b":")


def _circuits(pairs: list[tuple[str, str]], faults: Faults) -> Table:
    kind = fields.CIRCUITS
    limits.require_records(len(pairs), kind.name, faults.source)
    columns = {end: [pair[i] for pair in pairs] for i, end in enumerate(kind.fields)}
    return Table(kind, len(pairs), json_locator(faults.source, kind), faults, columns)
