"""The hosts of an export. A host is known by its vCenter and its full name."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.data.instance import DEFAULT_POD
from bilevel_vnt.io.importers.rvtools.sheets import Row, Sheets

_ADDRESS = re.compile(r"[0-9.]+|.*:.*")


class Place(NamedTuple):
    vcenter: str = ""
    datacenter: str = ""
    cluster: str = ""

    @classmethod
    def of(cls, row: Row) -> "Place":
        return cls(row.text("VI SDK Server"), row.text("Datacenter"), row.text("Cluster"))

    def agrees_with(self, other: "Place") -> bool:
        return all(agree(own, theirs) for own, theirs in zip(self, other, strict=True))


@dataclass(frozen=True, eq=False)
class Esx:
    """A row of vHost."""

    name: str
    place: Place
    row: Row

    @property
    def cores(self) -> float:
        row = self.row
        if "# Cores" not in row.cells and {"# CPU", "Cores per CPU"} <= row.cells.keys():
            return row.number("# CPU") * row.number("Cores per CPU")
        return row.number("# Cores")

    @property
    def in_maintenance(self) -> bool:
        return self.row.flag("in Maintenance Mode")


class Hosts:
    """Finds a host by its name in any letter case, with its domain or without one."""

    def __init__(self, sheets: Sheets) -> None:
        self.has_clusters = any("Cluster" in sheets.columns[sheet] for sheet in ("vHost", "vInfo"))
        self._index([Esx(row.text("Host"), Place.of(row), row) for row in sheets.rows["vHost"]])
        first: dict[tuple[object, ...], Esx] = {}
        for host in self.all:
            if not host.name:
                host.row.fault("Host", "is missing")
            elif first.setdefault((host.name.casefold(), host.place), host) is not host:
                host.row.fault("Host", f"{host.name!r} is listed twice")
        if not self.all:
            sheets.faults.add(f"{sheets.faults.source}, sheet vHost", "there is no host")
        sheets.faults.raise_if_any()
        if "Cluster" not in sheets.columns["vHost"]:
            cluster = {self.of(row): row.text("Cluster") for row in sheets.rows["vInfo"]}
            places = [host.place._replace(cluster=cluster.get(host, "")) for host in self.all]
            self._index([Esx(h.name, p, h.row) for h, p in zip(self.all, places, strict=True)])

    def _index(self, hosts: list[Esx]) -> None:
        self.all, self._by_short_name = hosts, defaultdict[str, list[Esx]](list)
        for host in hosts:
            self._by_short_name[_short(host.name)].append(host)

    def named(self, name: str, place: Place = Place()) -> list[Esx]:
        """Return the hosts that the name can mean. The rest of the place settles a doubt."""
        found = [
            host
            for host in self._by_short_name.get(_short(name), [])
            if _domains_agree(host.name, name) and agree(host.place.vcenter, place.vcenter)
        ]
        exact = [host for host in found if host.name.casefold() == name.casefold()]
        return [host for host in exact or found if host.place.agrees_with(place)] or exact

    def of(self, row: Row) -> Esx | None:
        """Return the host of a row on any other sheet."""
        found = self.named(row.text("Host"), Place.of(row))
        return found[0] if len(found) == 1 else None

    def doubt_about(self, name: str, place: Place = Place()) -> str:
        """Return why a name that resembles a host's does not stand for one, or nothing."""
        if len(found := self.named(name, place)) > 1:
            names = [f"{host.name} in {'/'.join(filter(None, host.place))}" for host in found]
            return f"{name!r} may be any of several hosts: {some_of(names)}"
        near = [h for h in self._by_short_name.get(_short(name), []) if h.place.agrees_with(place)]
        if near and not found:
            return f"there is no host {name!r}; {near[0].name!r} is in another domain"
        return ""

    def with_a_shorter_name(self, name: str, place: Place) -> Esx | None:
        """Find a host whose prefix is cut off, as anonymising often does on one sheet alone."""
        found = [
            host
            for host in self.all
            if place.cluster and host.place.agrees_with(place) and host.name[0].isalpha()
            if _short(name).endswith(_short(host.name)) and _domains_agree(host.name, name)
        ]
        return found[0] if len(found) == 1 else None

    def pod_names(self) -> dict[Esx, str]:
        """Name each host's pod: its cluster, or itself if it has none. Repeats get their place."""

        def name(host: Esx) -> str:
            alone = f"{host.name} (no cluster)" if self.has_clusters else DEFAULT_POD
            return host.place.cluster or alone

        repeats = Counter(own for own, _ in {(name(host), host.place) for host in self.all})
        return {
            host: "/".join(filter(None, (*host.place[:2], name(host))))
            if repeats[name(host)] > 1
            else name(host)
            for host in self.all
        }


def agree(text: str, other: str) -> bool:
    """Tell whether two cells are the same, or one of them is empty."""
    return not (text and other) or text.casefold() == other.casefold()


def _short(name: str) -> str:
    return name if _ADDRESS.fullmatch(name) else name.casefold().partition(".")[0]


def _domains_agree(name: str, other: str) -> bool:
    return agree(name.rstrip(".").partition(".")[2], other.rstrip(".").partition(".")[2])
