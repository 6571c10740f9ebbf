"""What `compare` returns, as text, CSV, JSON, HTML and frames."""

from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.frames import frame
from bilevel_vnt._runtime.pictures import require_plottable
from bilevel_vnt.data.plain_records import Record, to_json
from bilevel_vnt.experiments.comparison import tables
from bilevel_vnt.experiments.comparison.plot import plot_profiles
from bilevel_vnt.experiments.comparison.rows import FIELDS, ComparisonRow
from bilevel_vnt.experiments.comparison.summary import SummaryRow, about_idle_backends, summarise
from bilevel_vnt.io.tables.csv_cells import to_csv

DEFAULT_SECONDS = 60.0
_TEXT = ("instance", "strategy", "backend", "status", "flags", "notes")


class Comparison(Record, kw_only=True):
    """What `compare` returns. Printing it gives the tables."""

    rows: list[ComparisonRow]
    options: dict[str, Any]
    interrupted: bool = False
    labels: dict[str, Any] = {}  # as they were given, by their text in `rows`

    @property
    def time_limit(self) -> float:
        return self.options.get("time_limit") or DEFAULT_SECONDS

    @property
    def summary(self) -> list[SummaryRow]:
        """A row for each strategy and back end, the best first."""
        return summarise(self.rows, self.time_limit)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "bilevel-vnt-comparison",
            "version": 1,
            "options": self.options,
            "interrupted": self.interrupted,
            "rows": [{name: getattr(row, name) for name in FIELDS} for row in self.rows],
            "summary": msgspec.to_builtins(self.summary),
            "notes": about_idle_backends(self.rows),
        }

    def to_json(self) -> str:
        return to_json(self.to_dict())

    def to_csv(self) -> str:
        values = ([getattr(row, name) for name in FIELDS] for row in self.rows)
        cells = [[" ".join(v) if isinstance(v, list) else v for v in row] for row in values]
        return to_csv(FIELDS, cells)

    def to_frames(self) -> dict[str, Any]:
        """Return the pandas frames `runs` and `summary`. A label that is a number stays one."""
        runs = (
            [self.labels.get(row.instance, row.instance), *(getattr(row, n) for n in FIELDS[1:])]
            for row in self.rows
        )
        summary, columns = map(msgspec.structs.astuple, self.summary), SummaryRow.__struct_fields__
        return {
            "runs": frame(runs, FIELDS, numbers=set(FIELDS) - set(_TEXT)),
            "summary": frame(summary, columns, numbers=set(columns) - set(_TEXT)),
        }

    def plot(self, path: FilePath) -> None:
        """Draw the profiles of time and quality, as .png, .svg or .pdf."""
        require_plottable(Path(path))
        plot_profiles(self.rows, self.time_limit, Path(path))

    def __repr__(self) -> str:
        flagged = sum(bool(row.flags) for row in self.rows)
        return f"<Comparison: runs={len(self.rows)} flagged={flagged}>"

    def __str__(self) -> str:
        return tables.as_text(self.rows, self.summary, self.time_limit)

    def _repr_html_(self) -> str:
        return tables.as_html(self.rows, self.summary, self.time_limit)
