"""The names that an instance is made of, in every form."""

import re
from dataclasses import dataclass

FORMAT = "bilevel-vnt-instance"
VERSION = 1


@dataclass(frozen=True)
class Kind:
    """A kind of record. Its fields hold text, but for those in `numbers` and `flags`."""

    name: str
    noun: str
    fields: tuple[str, ...]
    numbers: tuple[str, ...]
    required: tuple[str, ...]
    flags: tuple[str, ...] = ()  # once cleaned, numbers that are 0 or 1


RACK_NUMBERS = ("cpu", "memory", "io", "eps", "migration_out", "migration_in")
FABRIC = ("optical_ports", "circuit_bandwidth")
RACKS = Kind(
    "racks",
    "rack",
    ("id", "pod", *RACK_NUMBERS, "optical", *FABRIC),
    (*RACK_NUMBERS, *FABRIC),
    ("id",),
    ("optical",),
)
VMS = Kind(
    "vms",
    "VM",
    ("id", "vnt", "rack", "cpu", "memory", "size"),
    ("cpu", "memory", "size"),
    ("id", "rack", "cpu", "memory"),
)
_LINK_FIELDS = ("source", "target", "bandwidth")
LINKS = Kind("links", "link", _LINK_FIELDS, ("bandwidth",), _LINK_FIELDS)
CIRCUITS = Kind("circuits", "circuit", ("rack", "other"), (), ("rack", "other"))
KINDS = (RACKS, VMS, LINKS, CIRCUITS)

RACK_DEFAULTS = Kind("rack_defaults", "", RACKS.fields[1:], RACKS.numbers, (), RACKS.flags)
THRESHOLDS = Kind("thresholds", "", ("it", "bandwidth"), ("it", "bandwidth"), ())
HEAD = Kind("", "", ("format", "version", "name"), ("version",), ())

_SEPARATORS = re.compile(r"[\s_.\-\u200b\ufeff]+")


def folded(name: str) -> str:
    """What is left of a key or header without its letter case and spacing."""
    return _SEPARATORS.sub("", name).casefold()
