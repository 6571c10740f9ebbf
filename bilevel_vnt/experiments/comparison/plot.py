"""A comparison as a picture: a performance profile of the times, and one of the plans' quality."""

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_vnt._runtime.pictures import COLOURS, DASHES, as_label, plain_axes, save_figure
from bilevel_vnt._runtime.text import count
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from bilevel_vnt.experiments.comparison.summary import Solver, by_solver, summarise, time_ratios
from bilevel_vnt.experiments.comparison.tables import short_name


def plot_profiles(rows: list[ComparisonRow], limit: float, path: Path) -> None:
    """Draw, for each solver, the share of its runs that come within each distance of the best."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    figure = Figure(figsize=(9, 4.2), dpi=120, layout="constrained")
    speed, quality = figure.subplots(1, 2, sharey=True)
    gaps = {
        solver: [math.inf if run.true_gap is None else run.true_gap for run in runs]
        for solver, runs in by_solver(rows).items()
    }
    ratios = time_ratios(rows)
    order = [(row.strategy, row.backend) for row in summarise(rows, limit)]
    lines = _profiles(speed, {solver: ratios[solver] for solver in order}, 1.0, 2.0)
    _profiles(quality, {solver: gaps[solver] for solver in order}, 0.0, 0.05)

    speed.set_xscale("log", base=2)
    speed.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    speed.set(xlabel="time ÷ the quickest proof's", ylabel="share of the runs", ylim=(-0.03, 1.03))
    speed.yaxis.set_major_formatter(PercentFormatter(1))
    speed.set_title("Time to a proof", loc="left")
    quality.xaxis.set_major_formatter(PercentFormatter(1))
    aim = "objective" if any(row.has_own_objectives for row in rows) else "latency"
    quality.set_xlabel(f"gap to the best true {aim}")
    quality.set_title("Quality of the plan", loc="left")

    instances = count(len({row.instance for row in rows}), "instance")
    seeds = count(len({row.seed for row in rows}), "seed")
    title = f"{instances}, {seeds}, at most {limit:g} s a run"
    names = [as_label(f"{short_name(s)} on {backend}") for s, backend in order]
    figure.legend(lines, names, loc="outside lower center", ncols=4, frameon=False, title=title)
    save_figure(figure, path)


def _profiles(
    axes: Any, values: Mapping[Solver, list[float]], start: float, least_end: float
) -> list[Any]:
    """Draw each solver's steps. Lines get thinner, so that those which coincide all show."""
    finite = [value for own in values.values() for value in own if value < math.inf]
    end, lines = max(1.15 * max(finite, default=0.0), least_end), []
    widths = np.linspace(3.0, 1.3, len(values))
    for own, colour, dashes, width in zip(values.values(), cycle(COLOURS), cycle(DASHES), widths):
        steps = sorted({start, *(value for value in own if value < math.inf), end})
        shares = [np.mean(np.array(own) <= step) for step in steps]
        style = {"color": colour, "linestyle": dashes, "linewidth": width}
        lines += axes.step(steps, shares, where="post", **style)
    axes.set_xlim(start, end)
    plain_axes(axes)
    return lines
