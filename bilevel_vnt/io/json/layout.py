"""An instance file as our own writer lays it out, typed so that msgspec handles it in C."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

Text = Annotated[str, Meta(min_length=1)]


class Record(Struct, gc=False, forbid_unknown_fields=True):
    """A key that the file lacks is UNSET, so that a record knows how many keys it was read from."""


class RackRecord(Record):
    id: Text | UnsetType = UNSET
    pod: Text | UnsetType | None = UNSET
    cpu: float | UnsetType | None = UNSET
    memory: float | UnsetType | None = UNSET
    io: float | UnsetType | None = UNSET
    eps: float | UnsetType | None = UNSET
    migration_out: float | UnsetType | None = UNSET
    migration_in: float | UnsetType | None = UNSET
    optical: bool | UnsetType | None = UNSET
    optical_ports: float | UnsetType | None = UNSET
    circuit_bandwidth: float | UnsetType | None = UNSET
    attributes: dict[str, Any] | UnsetType | None = UNSET


class VMRecord(Record):
    id: Text
    rack: Text
    cpu: float
    memory: float
    size: float | UnsetType | None = UNSET
    vnt: Text | UnsetType | None = UNSET
    attributes: dict[str, Any] | UnsetType | None = UNSET


class LinkRecord(Record):
    source: Text
    target: Text
    bandwidth: float
    attributes: dict[str, Any] | UnsetType | None = UNSET


@contextmanager
def collector_paused() -> Iterator[None]:
    """Millions of new objects without a cycle would make the collector scan them over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
