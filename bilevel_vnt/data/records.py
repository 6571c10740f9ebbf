"""The records of an instance, as model files and other user code see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel_vnt.data.read_only import read_only


@read_only
@dataclass(frozen=True, slots=True)
class Thresholds:
    """The shares of capacity above which a rack is hot (η_IT and η_BW)."""

    it: float = 0.7
    bandwidth: float = 0.7


class ImpliedPorts(int):
    """A count of 0 or 1 that nobody gave. It follows `optical`, so a copy may change that alone."""


@read_only
@dataclass(frozen=True, slots=True)
class Rack:
    id: str
    pod: str
    cpu: float
    memory: float
    io: float
    eps: float
    migration_out: float
    migration_in: float
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)
    optical: bool = True
    optical_ports: int = ImpliedPorts(1)
    circuit_bandwidth: float | None = None  # None is unlimited

    def __post_init__(self) -> None:
        if isinstance(self.optical_ports, ImpliedPorts):
            object.__setattr__(self, "optical_ports", ImpliedPorts(bool(self.optical)))


@read_only
@dataclass(frozen=True, slots=True)
class VM:
    id: str
    rack: str
    cpu: float
    memory: float
    size: float
    vnt: str | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)


@read_only
@dataclass(frozen=True, slots=True)
class Link:
    source: str
    target: str
    bandwidth: float
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)
