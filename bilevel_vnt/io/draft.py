"""An instance as read from any form, before it is validated: columns that know their origin."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.columns import Attributes
from bilevel_vnt.io.faults import Faults, shown
from bilevel_vnt.io.fields import CIRCUITS, LINKS, Kind

Locate = Callable[[int, str], str]

# Stands in for a value whose fault is reported, so that it is not reported again as missing.
# Cleaning makes it 1.0 among numbers, and empty among text.
REPORTED = object()


@dataclass
class Table:
    """The records of one kind. `locate(position, field)` names a place in the user's input.

    Once cleaned, there is a column for each field: of numbers, an array with NaN where a value is
    absent; of text, a list with None.
    """

    kind: Kind
    count: int
    locate: Locate
    faults: Faults
    columns: dict[str, Any] = field(default_factory=dict)
    attributes: Attributes = field(default_factory=dict)
    unread: bool = False  # it is empty because of a fault that has been reported

    @cached_property
    def index(self) -> dict[Any, int]:
        """The position of each id, once the table is cleaned."""
        # A dict that has held a key other than text keeps the hashes beside its keys. Then a
        # collision costs no visit to a string, which counts among half a million ids.
        index: dict[Any, int] = {0: 0}
        index.update(zip(self.columns["id"], range(self.count), strict=True))
        del index[0]
        return index

    def report(
        self, positions: Iterable[int], name: str, problem: str | Callable[[int], str], sort: str
    ) -> None:
        """A fault in the field `name` of these records. Those of one `sort` may be abridged."""

        def line() -> str:
            wording = problem if isinstance(problem, str) else problem(position)
            return f"{self.locate(position, name)}{self._label(position)}: {wording}"

        for position in positions:  # noqa: B007 - `line` reads it
            self.faults.add_one_of((self.kind.name, name.partition(".")[0], sort), line)

    def gather_attributes(self, position: int, together: Any, single: dict[str, Any]) -> None:
        """A record's `attributes`, and those that were given one by one beside its fields."""
        if together is not None and not isinstance(together, Mapping):
            problem = f"must be an object, not {shown(together)}"
            self.report([position], "attributes", problem, "shape")
        elif together and single:
            for name in (*getattr(together, "repeated", ()), *(single.keys() & together.keys())):
                self.report([position], "attributes", f"duplicate key {shown(name)}", "key")
            self.attributes[position] = {**together, **single}
        elif together or single:
            self.attributes[position] = cast(dict[str, Any], together or single)

    def within_file(self, position: int) -> str:
        """A record's row or path alone."""
        return re.split(r"[:,] ", self.locate(position, ""))[-1]

    def _label(self, position: int) -> str:
        keys = self.kind.fields[:2] if self.kind in (LINKS, CIRCUITS) else ("id",)
        values = [self.columns[key][position] for key in keys if key in self.columns]
        if not values or not all(isinstance(value, str | int) and value != "" for value in values):
            return ""
        return f" ({self.kind.noun} {' to '.join(map(shown, values))})"


@dataclass
class References:
    """A column of ids that have all been found in `table` already."""

    table: Table
    positions: Ints

    def __getitem__(self, position: int) -> str:
        return self.table.columns["id"][self.positions[position]]


@dataclass
class Draft:
    """`head`, `thresholds` and `rack_defaults` are tables of one record."""

    head: Table
    thresholds: Table
    rack_defaults: Table
    racks: Table
    vms: Table
    links: Table
    circuits: Table


def json_locator(source: object, kind: Kind) -> Locate:
    """Places such as `shop.json: vms[3].cpu`."""

    def locate(position: int, name: str) -> str:
        if kind is CIRCUITS and name:
            return f"{source}: circuits[{position}][{kind.fields.index(name)}]"
        record = f"{kind.name}[{position}]" if kind.noun else kind.name
        path = ".".join(filter(None, (record, name)))
        return f"{source}: {path}" if path else str(source)

    return locate
