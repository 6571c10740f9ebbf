"""An instance as the headers and rows of its five tables."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import UNSET

from bilevel_vnt.data.columns import Attributes
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io import fields
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.json.writing import records_of
from bilevel_vnt.io.python_forms import unused_fabric
from bilevel_vnt.io.tables import settings
from bilevel_vnt.io.tables.cells import attribute_named, is_plain, text_cell, value_cell

_MOST_ATTRIBUTE_COLUMNS = 100


class Sheet(NamedTuple):
    headers: Sequence[str]
    rows: Iterable[Sequence[Any]]


def sheets_of(instance: Instance) -> dict[str, Sheet]:
    c, records = instance.columns, records_of(instance)
    circuits = ([text_cell(rack) for rack in pair] for pair in instance.circuits)
    unused = fields.RACKS.flags * bool(c.optical.all()) + unused_fabric(instance)
    return {
        "racks": _sheet(fields.RACKS, records["racks"], c.rack_attributes, unused),
        "vms": _sheet(fields.VMS, records["vms"], c.vm_attributes),
        "links": _sheet(fields.LINKS, records["links"], c.link_attributes),
        "circuits": Sheet(fields.CIRCUITS.fields, circuits),
        "settings": Sheet(settings.HEADER, _settings(instance)),
    }


def _sheet(
    kind: Kind, records: Iterable[Any], attributes: Attributes, unused: Sequence[str] = ()
) -> Sheet:
    """An attribute gets a column if its name can be a header; the rest share one, as JSON."""
    counts = Counter(name for one in attributes.values() for name in one)
    common = {name for name, _ in counts.most_common(_MOST_ATTRIBUTE_COLUMNS)}
    single = [name for name in counts if name in common and is_plain(name)]
    has_column, has_rest = set(single), len(single) < len(counts)
    own_fields = [name for name in kind.fields if name not in unused]
    reserved = {folded(name) for name in (*kind.fields, "attributes")}

    def header(name: str) -> str:
        taken = folded(name) in reserved or attribute_named(name)
        return f"attributes.{name}" if taken else name

    def row(record: Any) -> list[Any]:
        values = (getattr(record, name) for name in own_fields)
        cells = [None if v is UNSET else text_cell(v) if type(v) is str else v for v in values]
        own = record.attributes or {}
        cells += [value_cell(own[name]) if name in own else None for name in single]
        if has_rest:
            cells.append(_together({n: value for n, value in own.items() if n not in has_column}))
        return cells

    headers = [*own_fields, *map(header, single), *(["attributes"] if has_rest else [])]
    return Sheet(headers, map(row, records))


def _settings(instance: Instance) -> Iterator[tuple[str, Any]]:
    yield "format", fields.FORMAT
    yield "version", fields.VERSION
    yield "name", text_cell(instance.name)
    yield "thresholds.it", instance.thresholds.it
    yield "thresholds.bandwidth", instance.thresholds.bandwidth
    rest = {}
    for name, value in instance.attributes.items():
        if is_plain(name):
            yield f"attributes.{name}", value_cell(value)
        else:
            rest[name] = value
    if rest:
        yield "attributes", _together(rest)


def _together(attributes: Mapping[str, Any]) -> Any:
    return value_cell(attributes) if attributes else None
