"""The counterparts of the paper's Figs. 3 to 6. Each has a row for two of the loads."""

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from bilevel_vnt._runtime.text import count
from bilevel_vnt.experiments.reproduction.claims import GAP
from bilevel_vnt.experiments.reproduction.measurements import FEW_ITERATIONS, LEVELS, Measurements
from bilevel_vnt.experiments.reproduction.presets import (
    BALANCED,
    EXACT,
    IO_TYPE,
    IT_TYPE,
    LOADS,
    MIXES,
    OURS,
    PAPER,
    SEARCH,
    Case,
)

_ROWS = LOADS[:2]
# Name, colour and marker. The colours stay apart for colour-blind readers; ours are paler.
_LOOKS = {
    EXACT: ("Exact", "#555555", "P"),
    SEARCH: ("search (ours)", "#009e73", "D"),
    PAPER.bilevel: ("Bilevel", "#0072b2", "o"),
    OURS.bilevel: ("Bilevel (ours)", "#8cc4e6", "o"),
    PAPER.single_level: ("Single-level", "#c98200", "s"),
    OURS.single_level: ("Single-level (ours)", "#f5cf85", "s"),
    PAPER.cpu_balance: ("CPU-Balance", "#b04a83", "^"),
    OURS.cpu_balance: ("CPU-Balance (ours)", "#e6b8d2", "^"),
}
_AXES = {"latency": "latency as reported", "hotspot_ratio": "hot-spots ÷ (3 × racks)"}
_MIX_NAMES = {BALANCED: "Balanced", IT_TYPE: "IT-type", IO_TYPE: "I/O-type"}
_INTERVALS = "means with 95% confidence intervals"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}


def scales(measurements: Measurements) -> Figure:
    groups = {f"k = {k}": (k, BALANCED) for k in measurements.preset.scales}
    return _bars(measurements, f"Fig. 3: scales ({_INTERVALS})", groups)


def mixes(measurements: Measurements) -> Figure:
    k = measurements.preset.drawn_k
    groups = {f"{_MIX_NAMES[mix]} ({mix})": (k, mix) for mix in MIXES}
    return _bars(measurements, f"Fig. 4: mixes of networks at k = {k} ({_INTERVALS})", groups)


def convergence(measurements: Measurements) -> Figure:
    k = measurements.preset.drawn_k
    figure, grid = _panels(f"Fig. 5: convergence of Bilevel at k = {k} (each run, and the mean)", 2)
    steps = ("subgradient iteration (Algorithm 4)", "draw (Algorithm 5)")
    for load, row in zip(_ROWS, grid, strict=True):
        for level, step, axes in zip(LEVELS, steps, row, strict=True):
            axes.axhline(GAP, color="#555555", linestyle="--", linewidth=1, label=f"γ = {GAP}")
            for algorithms in (PAPER, OURS):
                gaps = measurements.gaps(Case(load, k), algorithms, level)
                name, colour, _ = _LOOKS[algorithms.bilevel]
                if len(gaps):
                    x = np.arange(1, gaps.shape[1] + 1)
                    axes.plot(x, gaps.T, color=colour, alpha=0.3, linewidth=0.8)
                    axes.plot(x, gaps.mean(axis=0), color=colour, lw=2.2, label=name, clip_on=False)
            last = max(axes.get_xlim()[1], FEW_ITERATIONS)  # a panel may have no run
            axes.set(xlabel=step, ylabel="relative gap", xlim=(1, last), ylim=(0, None))
            axes.set_ylim(top=max(axes.get_ylim()[1], 1.2 * GAP))
            axes.set_title(f"{level}, {load} load ({count(len(gaps), 'run')})")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _with_legend(figure)


def tradeoff(measurements: Measurements) -> Figure:
    k = measurements.preset.drawn_k
    figure, grid = _panels(f"Fig. 6: the trade-off at k = {k} (means)", len(MIXES))
    for load, row in zip(_ROWS, grid, strict=True):
        for mix, axes in zip(MIXES, row, strict=True):
            case = Case(load, k, mix)
            for algorithms in (OURS, PAPER):
                curve = {a: _point(measurements, case, s) for a, s in algorithms.alphas(k).items()}
                _points(axes, algorithms.single_level, list(curve.values()))
            _label_alphas(axes, curve)
            for strategy in (SEARCH, OURS.bilevel, OURS.cpu_balance, *PAPER.strategies[::2]):
                _points(axes, strategy, [_point(measurements, case, strategy)])
            _latency_scale(axes, "x")
            axes.set_title(f"{_MIX_NAMES[mix]}, {load} ({_runs(measurements, case)})")
            axes.set(xlabel=_AXES["latency"], ymargin=0.15)
        row[0].set_ylabel(_AXES["hotspot_ratio"])
    return _with_legend(figure)


FIGURES: dict[str, Callable[[Measurements], Figure]] = {
    "fig3-scales": scales,
    "fig4-mixes": mixes,
    "fig5-convergence": convergence,
    "fig6-tradeoff": tradeoff,
}


def as_png(draw: Callable[[Measurements], Figure], measurements: Measurements) -> bytes:
    image = io.BytesIO()
    with rc_context(_STYLE):
        draw(measurements).savefig(image, format="png", dpi=110)
    return image.getvalue()


def _bars(
    measurements: Measurements,
    title: str,
    groups: dict[str, tuple[int, str]],
) -> Figure:
    figure, grid = _panels(title, len(_AXES))
    width = 0.86 / len(_LOOKS)
    for load, row in zip(_ROWS, grid, strict=True):
        cases = [Case(load, *group) for group in groups.values()]
        for (measure, label), axes in zip(_AXES.items(), row, strict=True):
            for position, case in enumerate(cases):
                shown = [s for s in _LOOKS if measurements.summary(case, s)]
                for place, strategy in enumerate(shown):
                    x = position + (place - (len(shown) - 1) / 2) * width
                    _bar(
                        axes,
                        x,
                        width,
                        strategy,
                        *measurements.estimate(case, strategy, measure)[:2],
                    )
            names = [
                f"{name}\n{_runs(measurements, case)}"
                for name, case in zip(groups, cases, strict=True)
            ]
            axes.set_xticks(range(len(cases)), names)
            axes.set(ylabel=label, title=f"{load.capitalize()} load")
            axes.grid(False, axis="x")
            if measure == "latency":
                _latency_scale(axes, "y")
            else:
                axes.set_ylim(0, min(1.0, 1.1 * axes.get_ylim()[1]))
    return _with_legend(figure)


def _bar(
    axes: Any, x: float, width: float, strategy: str, mean: float | None, ci95: float | None
) -> None:
    name, colour, _ = _LOOKS[strategy]
    lines = {"elinewidth": 0.8, "capsize": 1.5, "capthick": 0.8, "ecolor": "#222222"}
    axes.bar(x, mean or 0, 0.92 * width, color=colour, label=name, yerr=ci95, error_kw=lines)
    if not mean:  # a bar without height would read as missing
        text, turn = (" no remapping", 90) if mean is None else ("0", 0)
        axes.text(x, 0, text, rotation=turn, ha="center", va="bottom", color=colour)


def _runs(measurements: Measurements, case: Case) -> str:
    """How many runs stand behind Bilevel's means: those with a remapping."""
    if (summary := measurements.summary(case, OURS.bilevel)) is None:
        return "not run"
    some = summary["runs_with_plan"] < summary["runs"]
    return (f"{summary['runs_with_plan']} of " if some else "") + count(summary["runs"], "run")


def _point(measurements: Measurements, case: Case, strategy: str) -> list[float]:
    means = [measurements.estimate(case, strategy, name).mean for name in _AXES]
    return [math.nan if mean is None else mean for mean in means]


def _points(axes: Any, strategy: str, points: list[list[float]]) -> None:
    name, colour, marker = _LOOKS[strategy]
    look = {"marker": marker, "linestyle": "-" if len(points) > 1 else "none", "color": colour}
    axes.plot(*np.array(points).T, label=name, clip_on=False, **look)


def _label_alphas(axes: Any, curve: dict[float, list[float]]) -> None:
    """At the two ends alone, since the points between often lie close."""
    for alpha, offset in ((max(curve), (5, 5)), (min(curve), (2, -13))):
        where = {"xytext": offset, "textcoords": "offset points"}
        axes.annotate(f"α = {alpha:g}", curve[alpha], fontsize=8, color="#8a5f00", **where)


def _latency_scale(axes: Any, side: str) -> None:
    """Linear up to 1, since free moves make latencies of 0, and logarithmic above."""
    top = max(2.0, 1.3 * getattr(axes, f"get_{side}lim")()[1])
    getattr(axes, f"set_{side}scale")("symlog", linthresh=1, linscale=0.5)
    ticks = [0, *(m * 10**power for power in range(7) for m in (1, 3) if m * 10**power <= top)]
    axes.set(**{f"{side}ticks": ticks, f"{side}lim": (0, top)})
    getattr(axes, f"{side}axis").set_major_formatter(ScalarFormatter())


def _panels(title: str, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.5, 6.5), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(_ROWS), columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(True)
    return figure, grid


def _with_legend(figure: Figure) -> Figure:
    drawn = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    entries = {name: drawn[name] for name, _, _ in _LOOKS.values() if name in drawn} | drawn
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
    return figure
