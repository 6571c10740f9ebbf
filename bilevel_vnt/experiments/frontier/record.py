"""A frontier: its plans, what is proven about them, and the bilevel plan to compare with."""

from itertools import pairwise
from typing import Any

from bilevel_vnt._runtime.frames import frame
from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt.data.plain_records import FrozenRecord, JsonFile
from bilevel_vnt.data.plan import Plan, Status

FRONTIER_FORMAT = "bilevel-vnt-frontier"
FRONTIER_VERSION = 1


class Proof(FrozenRecord, frozen=True):
    """About one point. No remapping with as few hot-spots has a latency below `latency_bound`."""

    non_dominated: bool
    latency_bound: float


class Frontier(JsonFile, kw_only=True):
    """`points` go by rising latency and falling hot-spots, and `proofs` has an entry for each.

    `complete`: the points are proven to be all the non-dominated pairs.
    `ties_proven`: and no remapping with the figures of a point has fewer migrations.
    `hotspots_bound`: no remapping has fewer hot-spots.
    """

    format: str = FRONTIER_FORMAT
    version: int = FRONTIER_VERSION
    instance: str
    status: Status
    complete: bool
    ties_proven: bool = False
    interrupted: bool = False
    seconds: float = 0.0
    hotspots_bound: int | None = None
    notes: list[str] = []
    proofs: list[Proof] = []
    points: list[Plan] = []
    bilevel: Plan | None = None

    def __repr__(self) -> str:
        return f"<Frontier of {self.instance!r}: {extent(self)}, points={len(self.points)}>"

    def to_frames(self) -> dict[str, Any]:
        """Return the pandas frame `points`. `price` is the latency for each hot-spot fewer."""
        figures = ("latency", "hotspots", "migrations", "duration", "latency_bound", "price")
        rows = (
            (
                *(point.latency, point.hotspots, len(point.migrations or []), point.duration),
                *(proof.latency_bound, price, proof.non_dominated),
            )
            for point, proof, price in zip(self.points, self.proofs, prices(self), strict=True)
        )
        return {"points": frame(rows, (*figures, "non_dominated"), numbers=figures)}

    def _repr_html_(self) -> str:
        headers = ("", "latency", "hot-spots", "migrations", "latency for each hot-spot fewer")
        rows: list[tuple[object, ...]] = []
        if (plan := self.bilevel) is not None and plan.migrations is not None:
            name = f"bilevel plan ({plan.status})"
            rows.append((name, plan.latency, plan.hotspots, len(plan.migrations), None))
        rows += [
            (f"points[{n}]", p.latency, p.hotspots, len(p.migrations or []), price)
            for n, (p, price) in enumerate(zip(self.points, prices(self), strict=True))
        ]
        html = html_table(f"Frontier of {self.instance}: {extent(self)}", headers, rows, len(rows))
        if self.notes:
            html += html_table("Notes", (), ([note] for note in self.notes), len(self.notes))
        return html


def extent(frontier: Frontier) -> str:
    if not frontier.points:
        return frontier.status
    return "complete" if frontier.complete else "partial"


def prices(frontier: Frontier) -> list[float | None]:
    """For each point, the latency added since the one before, for each hot-spot saved."""
    pairs = [(point.latency or 0.0, point.hotspots or 0) for point in frontier.points]
    steps = [(slow - fast) / (more - fewer) for (fast, more), (slow, fewer) in pairwise(pairs)]
    return [None, *steps] if pairs else []
