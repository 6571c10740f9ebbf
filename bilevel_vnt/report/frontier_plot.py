"""A frontier as a picture, with the bilevel plan marked."""

from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.pictures import save_figure
from bilevel_vnt._runtime.text import printable
from bilevel_vnt.experiments.frontier.record import Frontier, extent

_BLUE, _ORANGE = "#0072b2", "#d55e00"
_LONGEST_NAME = 40


def plot_frontier(frontier: Frontier, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 3.8), dpi=120, layout="constrained")
    axes = figure.add_subplot(xlabel="latency", ylabel="hot-spots")
    name = printable(frontier.instance)
    name = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"
    axes.set_title(f"Frontier of {name} ({extent(frontier)})", loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if frontier.points:
        _draw(axes, frontier)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(color="#e6e6e6")
        axes.set_axisbelow(True)
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    else:
        axes.text(0.5, 0.5, "no remapping to show", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])

    save_figure(figure, path)


def _draw(axes: Any, frontier: Frontier) -> None:
    pairs = [(point.latency, point.hotspots) for point in frontier.points]
    axes.step(*zip(*pairs, strict=True), where="post", color=_BLUE, linewidth=1)
    for proven, label, fill in ((True, "non-dominated", _BLUE), (False, "not proven", "white")):
        marks = zip(pairs, frontier.proofs, strict=True)
        if chosen := [pair for pair, proof in marks if proof.non_dominated == proven]:
            style = {"color": _BLUE, "markerfacecolor": fill, "markersize": 5}
            axes.plot(*zip(*chosen, strict=True), "o", label=label, **style)
    if (plan := frontier.bilevel) is not None and plan.status.has_remapping:
        style = {"color": _ORANGE, "markerfacecolor": "none", "markersize": 11}
        label = f"bilevel plan ({plan.status})"
        axes.plot(plan.latency, plan.hotspots, "D", markeredgewidth=1.5, label=label, **style)
    axes.margins(0.08)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (pairs[-1][1] or 0) - 0.4), max(high, (pairs[0][1] or 0) + 0.4))
