"""The rows of a comparison, as text, CSV, JSON and HTML."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import Struct

from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt._runtime.tables import plain_table
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.io.tables.csv_cells import to_csv

DISAGREES = "optimal-disagrees"
REPLY_NOT_BEST = "reply-not-best"
_MAX_NOTES = 5  # for one row, however many pods it has
_HEADERS = (
    *("instance", "strategy", "back end", "status"),
    *(
        "latency",
        "true latency",
        "migrations",
        "hot-spots",
        "gap",
        "follower gap",
        "seconds",
        "flags",
    ),
)
_NUMBERS = range(4, 11)


class ComparisonRow(Struct, kw_only=True):
    """One run. A figure that is not known is None, never 0.

    `true_latency` is that of the follower's best reply to the same VMs.
    `gap` is relative to the optimum that any run proved; positive is worse. `follower_gap` is how
    much the follower could gain for the same VMs; where that is unproven, its bounds remain.
    """

    instance: str
    strategy: str
    backend: str
    status: str
    latency: float | None = None
    migrations: int | None = None
    hotspots: int | None = None
    gap: float | None = None
    absolute_gap: float | None = None
    follower_gap: float | None = None
    follower_gap_at_least: float | None = None
    follower_gap_at_most: float | None = None
    seconds: float | None = None
    leader_objective: float | None = None  # these two only for an instance of one pod
    follower_objective: float | None = None
    flags: list[str] = []
    notes: list[str] = []
    true_latency: float | None = None
    plan: Plan | None = None  # not in the files

    @property
    def run(self) -> str:
        return f"{self.strategy} on {self.backend}"

    def flag(self, name: str, reason: str) -> None:
        self.flags = sorted({*self.flags, name})
        self.notes.insert(0, reason)


_FIELDS = [name for name in ComparisonRow.__struct_fields__ if name != "plan"]


class Comparison(Struct, kw_only=True):
    """What `compare` returns. Printing it gives the table."""

    rows: list[ComparisonRow]
    options: dict[str, Any]
    interrupted: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "bilevel-vnt-comparison",
            "version": 1,
            "options": self.options,
            "interrupted": self.interrupted,
            "rows": [{name: getattr(row, name) for name in _FIELDS} for row in self.rows],
        }

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self.to_dict()), indent=1).decode() + "\n"

    def to_csv(self) -> str:
        values = ([getattr(row, name) for name in _FIELDS] for row in self.rows)
        cells = [[" ".join(v) if isinstance(v, list) else v for v in row] for row in values]
        return to_csv(_FIELDS, cells)

    def __repr__(self) -> str:
        flagged = sum(bool(row.flags) for row in self.rows)
        return f"<Comparison: runs={len(self.rows)} flagged={flagged}>"

    def __str__(self) -> str:
        headers, numbers, rows = self._table()
        lines = plain_table(headers, rows, numbers)
        notes = [f"{where}: {note}" for where, note in self._notes()]
        return "\n".join([*lines, *([""] if notes else []), *notes])

    def _repr_html_(self) -> str:
        headers, _, rows = self._table()
        notes = list(self._notes())
        html = html_table("Comparison", headers, rows, len(rows))
        return html + (html_table("Notes", ("run", "note"), notes, len(notes)) if notes else "")

    def _table(self) -> tuple[list[str], set[str], list[list[str]]]:
        """Headers, those that hold numbers, and cells. A changed objective adds a column."""
        headers, rows = list(_HEADERS), [_cells(row) for row in self.rows]
        numbers = {_HEADERS[position] for position in _NUMBERS}
        for level, usual in (("follower", "hotspots"), ("leader", "latency")):
            values = [getattr(row, f"{level}_objective") for row in self.rows]
            if any(
                v not in (None, getattr(r, usual)) for v, r in zip(values, self.rows, strict=True)
            ):
                position = _HEADERS.index("gap")
                headers.insert(position, f"{level}'s objective")
                numbers.add(headers[position])
                for cells, value in zip(rows, values, strict=True):
                    cells.insert(position, _number(value))
        return headers, numbers, rows

    def _notes(self) -> Iterator[tuple[str, str]]:
        """Each note once, with the runs that it is about."""
        runs: dict[str, list[ComparisonRow]] = {}
        for row in self.rows:
            for note in row.notes[:_MAX_NOTES]:
                runs.setdefault(note, []).append(row)
        for note, rows in runs.items():
            shared = [
                names.pop()
                for names in ({getattr(row, part) for row in rows} for part in _FIELDS[:3])
                if len(names) == 1
            ]
            count = [f"{len(rows)} runs"] if len(rows) > 1 else []
            yield _one_line(", ".join(shared + count)), _one_line(note)
        if self.interrupted:
            yield "Ctrl-C", "the runs that had not finished are marked interrupted."


def _cells(row: ComparisonRow) -> list[str]:
    return [
        *(_one_line(text) for text in (row.instance, row.strategy, row.backend, row.status)),
        *(
            _number(value)
            for value in (row.latency, row.true_latency, row.migrations, row.hotspots)
        ),
        _gap(row),
        _follower_gap(row),
        "-" if row.seconds is None else f"{row.seconds:.2f}",
        " ".join(row.flags),
    ]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _gap(row: ComparisonRow) -> str:
    if not row.absolute_gap:
        return _number(row.absolute_gap)
    if row.gap is None:
        return f"{row.absolute_gap:+.3g} from 0"
    return f"{row.gap:+.1%}" if abs(row.gap) >= 5e-4 else f"{100 * row.gap:+.1g}%"


def _follower_gap(row: ComparisonRow) -> str:
    least, most = row.follower_gap_at_least, row.follower_gap_at_most
    if row.follower_gap is not None or not (least or most):
        return _number(row.follower_gap)
    return f"{_number(least)} or more" if most is None else f"{_number(least)} to {_number(most)}"


def _one_line(text: str) -> str:
    return " ".join(text.replace("\n    ", " | ").split())
