"""An instance as JSON, one record a line."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.columns import Attributes
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io.fields import FORMAT, VERSION
from bilevel_vnt.io.json.layout import LinkRecord, RackRecord, VMRecord, collector_paused

_ENCODER = msgspec.json.Encoder()


def to_json(instance: Instance) -> bytes:
    head = {
        "format": FORMAT,
        "version": VERSION,
        "name": instance.name,
        "attributes": dict(instance.attributes),
        "thresholds": instance.thresholds,
    }
    parts = [b' "%b": %b' % (key.encode(), _ENCODER.encode(value)) for key, value in head.items()]
    with collector_paused():
        for name, records in records_of(instance).items():
            # A line break within text is escaped, so each one here ends a record.
            lines = _ENCODER.encode_lines(records)[:-1].replace(b"\n", b",\n  ")
            parts.append(b' "%b": [%b]' % (name.encode(), lines and b"\n  %b\n " % lines))
    return b"{\n%b\n}\n" % b",\n".join(parts)


def records_of(instance: Instance) -> dict[str, Iterable[Any]]:
    """The records of each table, made as they are asked for."""
    c = instance.columns
    rack_numbers = (*c.capacity[:, :3].T, c.eps, c.migration_out, c.migration_in)
    return {
        "racks": map(
            RackRecord,
            c.rack_ids,
            c.rack_pods,
            *map(_numbers, rack_numbers),
            [UNSET if optical else False for optical in c.optical.tolist()],
            [ports if ports > 1 else UNSET for ports in c.ports.tolist()],
            [limit if limit < np.inf else UNSET for limit in _numbers(c.circuit_bandwidth)],
            _attributes(c.rack_attributes, len(c.rack_ids)),
        ),
        "circuits": instance.circuits,
        "vms": map(
            VMRecord,
            c.vm_ids,
            _ids(c.rack_ids, c.home),
            _numbers(c.cpu),
            _numbers(c.memory),
            [UNSET] * len(c.size) if np.array_equal(c.size, c.memory) else _numbers(c.size),
            [UNSET if vnt is None else vnt for vnt in c.vnts],
            _attributes(c.vm_attributes, len(c.vm_ids)),
        ),
        "links": map(
            LinkRecord,
            _ids(c.vm_ids, c.source),
            _ids(c.vm_ids, c.target),
            _numbers(c.bandwidth),
            _attributes(c.link_attributes, len(c.source)),
        ),
    }


def _ids(ids: list[str], positions: Ints) -> list[str]:
    return np.array(ids, dtype=object)[positions].tolist()


def _numbers(values: Floats) -> list[float]:
    """Whole numbers become integers, which are written without a point."""
    whole = (values == np.floor(values)) & (values < 2**53)
    if whole.all():
        return values.astype(np.int64).tolist()
    mixed = values.astype(object)
    mixed[whole] = values[whole].astype(np.int64).astype(object)
    return mixed.tolist()


def _attributes(attributes: Attributes, count: int) -> list[Any]:
    column: list[Any] = [UNSET] * count
    for position, values in attributes.items():
        column[position] = values or UNSET
    return column
