"""A trace: the links and the demands of a datacenter, step by step."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_vnt.data.columns import Columns

LINK = np.dtype([("step", "i4"), ("source", "i4"), ("target", "i4"), ("bandwidth", "f8")])
DEMAND = np.dtype([("step", "i4"), ("vm", "i4"), ("cpu", "f8"), ("memory", "f8")])


@dataclass(frozen=True, eq=False)
class Trace:
    """Steps and VMs are given by position, and both tables are in the order of the steps."""

    labels: list[str]  # of the steps, as the user wrote them
    links: Any  # records of LINK
    demands: Any  # records of DEMAND, with NaN for a figure that does not change

    @property
    def digest(self) -> str:
        """What the replay depends on. The order of the rows and the labels are not among it."""
        digest = hashlib.sha256(f"{len(self.labels)} {len(self.links)}".encode())
        digest.update(self.links.view(np.uint8))
        digest.update(self.demands.view(np.uint8))
        return digest.hexdigest()

    def replay(self, c: Columns) -> Iterator[Columns]:
        """Yield the columns at each step. A link keeps the attributes of its first namesake."""
        attributes = {(c.source[k], c.target[k]): own for k, own in c.link_attributes.items()}
        steps = np.arange(len(self.labels) + 1)
        starts = [np.searchsorted(table["step"], steps) for table in (self.links, self.demands)]
        for step in range(len(self.labels)):
            links = self.links[slice(*starts[0][step : step + 2])]
            demands = self.demands[slice(*starts[1][step : step + 2])]
            if len(links):
                source, target = (links[end].astype(np.int64) for end in ("source", "target"))
                ends = enumerate(zip(source, target, strict=True)) if attributes else ()
                own = {k: attributes[pair] for k, pair in ends if pair in attributes}
                c = replace(
                    c,
                    source=source,
                    target=target,
                    bandwidth=links["bandwidth"].copy(),
                    link_attributes=own,
                )
            figures = {name: getattr(c, name).copy() for name in ("cpu", "memory")}
            for name, values in figures.items():
                given = demands[~np.isnan(demands[name])]
                values[given["vm"]] = given[name]
            yield (c := replace(c, cpu=figures["cpu"], memory=figures["memory"]))
