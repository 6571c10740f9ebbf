"""A simulation as a picture: each strategy's figures over time, as means over its runs."""

from collections.abc import Sequence
from itertools import cycle, groupby
from pathlib import Path

import numpy as np

from bilevel_vnt._runtime.pictures import COLOURS, DASHES, as_label, plain_axes, save_figure
from bilevel_vnt._runtime.text import count
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.simulation.loop import Step

_PANELS = {
    "hotspots": "hot-spots",
    "migrations": "migrations",
    "circuits_changed": "circuits changed",
}


def plot_steps(steps: Sequence[Step], path: Path) -> None:
    """Draw a panel for each figure. `steps` are ordered by strategy, run and step."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    if not steps:
        raise InputError(f"cannot draw {path}: no run was finished by all strategies")
    figure, length = Figure(figsize=(9, 6), dpi=120, layout="constrained"), steps[-1].step
    panels = figure.subplots(len(_PANELS), sharex=True, height_ratios=(2, 1, 1))
    by_strategy = groupby(steps, lambda step: step.strategy)
    for (strategy, own), colour, dashes in zip(by_strategy, cycle(COLOURS), cycle(DASHES)):
        values = np.array([[getattr(step, name) or 0 for name in _PANELS] for step in own])
        style = {"color": colour, "linestyle": dashes, "linewidth": 1.5 if length < 100 else 0.9}
        for axes, means in zip(
            panels, values.reshape(-1, length, len(_PANELS)).mean(0).T, strict=True
        ):
            axes.stairs(
                means, np.arange(length + 1) + 0.5, baseline=None, label=as_label(strategy), **style
            )
    for axes, name in zip(panels, _PANELS.values(), strict=True):
        top = max(axes.get_ylim()[1], 1.05)
        axes.set(ylabel=name, ylim=(-0.04 * top, top))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        plain_axes(axes)
    panels[-1].set(xlabel="step", xlim=(0.5, length + 0.5))
    runs = len({step.run for step in steps})
    title = f"means over {count(runs, 'run')}" if runs > 1 else None
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False, title=title)
    save_figure(figure, path)
