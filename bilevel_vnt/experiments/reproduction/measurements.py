"""The finished simulations of a reproduction, by case and strategy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.experiments.reproduction.presets import Algorithms, Case, Preset
from bilevel_vnt.experiments.simulation.results import Estimate, Simulation, TableRow, estimate

FEW_ITERATIONS = 10
LEVELS = ("Upper level", "Lower level")  # as the titles of approx's traces start


@dataclass(frozen=True)
class Measurements:
    preset: Preset
    simulations: dict[tuple[Case, str], Simulation]
    traces: dict[tuple[Case, str], list[dict[str, Any]]]  # of all runs
    refusals: dict[str, str] = field(default_factory=dict)  # why a strategy would not run

    @property
    def interrupted(self) -> bool:
        return any(simulation.interrupted for simulation in self.simulations.values())

    def summary(self, case: Case, strategy: str) -> TableRow | None:
        simulation = self.simulations.get((case, strategy))
        return simulation.summary[0] if simulation and simulation.summary else None

    def by_run(self, case: Case, strategy: str, figure: str) -> dict[int, float]:
        """Of the runs that have the figure."""
        simulation = self.simulations.get((case, strategy))
        runs = simulation.runs if simulation else []
        return {run["run"]: run[figure] for run in runs if run[figure] is not None}

    def estimate(self, case: Case, strategy: str, figure: str) -> Estimate:
        return estimate(self.by_run(case, strategy, figure).values())

    def gaps(self, case: Case, algorithms: Algorithms, level: str) -> Floats:
        """Runs × iterations: (upper − lower) ÷ upper. A run that has ended keeps its last gap."""
        traces = self.traces.get((case, algorithms.until_closed), [])
        gaps = [_gaps(trace) for trace in traces if trace["title"].startswith(level)]
        gaps = [gap for gap in gaps if len(gap)]
        length = max([FEW_ITERATIONS, *map(len, gaps)])
        return np.array([np.pad(gap, (0, length - len(gap)), mode="edge") for gap in gaps])

    def rows(self) -> list[TableRow]:
        """The summaries of all simulations, as one table."""
        return [
            case._asdict() | row
            for (case, _), simulation in self.simulations.items()
            for row in simulation.summary
        ]


def _gaps(trace: dict[str, Any]) -> Floats:
    """The gap is 1 while either bound is missing."""
    first, second = (np.array(values, dtype=float) for values in trace["series"].values())
    scale = np.maximum(np.abs(first), np.abs(second))
    return np.nan_to_num(np.abs(first - second) / np.where(scale == 0, 1, scale), nan=1.0)
