"""The tables of a simulation: its steps, each run's means, and their means over the runs."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import asdict
from scipy.special import stdtrit

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.frames import frame
from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt._runtime.pictures import require_plottable
from bilevel_vnt.data.plan import Status
from bilevel_vnt.experiments.simulation.loop import QUIET, Step
from bilevel_vnt.experiments.simulation.plot import plot_steps

TableRow = dict[str, Any]
COUNTS = ("steps", "triggered", "no_plan", "infeasible", "optimal", "best_replies")
_OF_PLANS = ("latency", "migrations", "hotspots", "hotspot_ratio", "follower_gap")
_OF_ATTEMPTS = ("seconds", "cpu_seconds")
_ADDED = (  # last, so that the older columns keep their places
    *("true_latency", "it_hotspots", "circuits_changed"),
    *("leader_objective", "follower_objective", "true_objective"),
)
MEANS = (*_OF_PLANS, *_OF_ATTEMPTS, *_ADDED, "hotspots_per_step")


class Estimate(NamedTuple):
    """A mean with the half-width of its 95% confidence interval, which needs two values."""

    mean: float | None
    ci95: float | None
    runs: int


def estimate(values: Iterable[float | None]) -> Estimate:
    """By Student's t, from those of the independent values that exist."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return Estimate(_mean(known), None, len(known))
    error = statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(_mean(known), float(stdtrit(len(known) - 1, 0.975)) * error, len(known))


def with_interval(mean: float | None, ci95: float | None) -> str:
    """Three significant digits of the mean, and as many decimals of the interval."""
    if mean is None:
        return "–"
    size = max(abs(mean), (ci95 or 0.0) / 10)  # a mean near 0 is mostly rounding
    decimals = max(0, 2 - math.floor(math.log10(size))) if size else 0
    return " ± ".join(f"{value:,.{decimals}f}" for value in (mean, ci95) if value is not None)


@dataclass(frozen=True, repr=False)
class Simulation:
    """`summary`, `runs` and `steps` are the rows of the CSV files of those names, as dicts.

    After Ctrl-C, `interrupted` is true, and they hold the runs that every strategy finished.
    `lost` has a sentence for each run whose worker died.
    """

    _steps: Sequence[Step]  # by strategy, run and step
    interrupted: bool = False
    lost: Sequence[str] = ()

    @cached_property
    def steps(self) -> list[TableRow]:
        return [asdict(step) for step in self._steps]

    @cached_property
    def runs(self) -> list[TableRow]:
        by_run = groupby(self._steps, lambda step: (step.strategy, step.run))
        return [_run_row(list(steps)) for _, steps in by_run]

    @cached_property
    def summary(self) -> list[TableRow]:
        by_strategy = groupby(self.runs, lambda run: run["strategy"])
        return [_summary_row(list(runs)) for _, runs in by_strategy]

    @property
    def headline(self) -> tuple[str, ...]:
        """The means to show first. Under a changed model, its objectives lead."""
        if any(step.own_objectives for step in self._steps):
            return "leader_objective", "follower_objective", "latency", "migrations"
        if any(step.trace_step for step in self._steps):
            return "latency", "hotspots_per_step", "migrations", "circuits_changed"
        return "latency", "hotspot_ratio", "migrations"

    def to_frames(self) -> dict[str, Any]:
        """Return the pandas frames `summary`, `runs` and `steps`."""
        tables = {name: getattr(self, name) for name in ("summary", "runs", "steps")}
        texts = {"strategy", "status", "note", "trace_step", "own_objectives"}
        return {
            name: frame([[*row.values()] for row in rows], names, numbers={*names} - texts)
            for name, rows in tables.items()
            for names in [list(rows[0]) if rows else []]
        }

    def plot(self, path: FilePath) -> None:
        """Draw hot-spots, migrations and changed circuits over time, as .png, .svg or .pdf."""
        require_plottable(Path(path))
        plot_steps(self._steps, Path(path))

    def __repr__(self) -> str:
        runs = self.summary[0]["runs"] if self.summary else 0
        return f"<Simulation of {[row['strategy'] for row in self.summary]}: runs={runs}>"

    def _repr_html_(self) -> str:
        headers = ["strategy", "runs", "triggered", "no_plan"]
        headers += [column for name in self.headline for column in (name, f"{name}_ci95")]
        rows = [[row[header] for header in headers] for row in self.summary]
        return html_table("Simulation", headers, rows, len(rows))


def _run_row(steps: list[Step]) -> TableRow:
    triggered = [step for step in steps if step.status != QUIET]
    planned = [step for step in triggered if step.latency is not None]
    return {
        "strategy": steps[0].strategy,
        "run": steps[0].run,
        "seed": steps[0].seed,
        "steps": len(steps),
        "triggered": len(triggered),
        "no_plan": len(triggered) - len(planned),
        "infeasible": sum(step.status == Status.INFEASIBLE for step in steps),
        "optimal": sum(step.status == Status.OPTIMAL for step in steps),
        "best_replies": sum(step.follower_gap == 0 for step in planned),
        **{name: _mean([getattr(step, name) for step in planned]) for name in _OF_PLANS},
        **{name: _mean([getattr(step, name) for step in triggered]) for name in _OF_ATTEMPTS},
        **{name: _mean([getattr(step, name) for step in planned]) for name in _ADDED},
        "hotspots_per_step": _mean([step.hotspots for step in steps]),
    }


def _summary_row(runs: list[TableRow]) -> TableRow:
    row = {"strategy": runs[0]["strategy"], "runs": len(runs)}
    row["runs_with_plan"] = sum(run["latency"] is not None for run in runs)
    row |= {name: sum(run[name] for run in runs) for name in COUNTS}
    for name in MEANS:
        row[name], row[f"{name}_ci95"], _ = estimate(run[name] for run in runs)
    return row


def _mean(values: Sequence[Any]) -> float | None:
    return statistics.fmean(values) if values and None not in values else None
