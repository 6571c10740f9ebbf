"""Convergence traces from a pod plan's `details`, which a user's strategy may fill with anything.

A trace is {"title", "x_label", "y_label", "series": {name: [number or null, ...]}}.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bilevel_vnt.data.plan import PodPlan

_MOST_TRACES = 8
_MOST_SERIES = 6
_FEWEST_STEPS, _MOST_STEPS = 12, 300
_LARGEST = 1e300  # the span of an axis must be a number too


def traces_of(plan: PodPlan | None, points: int) -> dict[str, Any]:
    """The traces that can be drawn, thinned out to about `points` in all."""
    given = plan.details.get("traces") if plan else None
    candidates = given if isinstance(given, list | tuple) else []
    usable = [(trace, series) for trace in candidates if (series := _series(trace))]
    shown = usable[:_MOST_TRACES]
    lines = sum(min(len(series), _MOST_SERIES) for _, series in shown)
    steps = min(max(points // max(lines, 1), _FEWEST_STEPS), _MOST_STEPS)
    return {"shown": [_thinned(*trace, steps) for trace in shown], "total": len(usable)}


def _series(trace: object) -> list[tuple[str, list[float | None]]]:
    series = trace.get("series") if isinstance(trace, Mapping) else None
    if not isinstance(series, Mapping):
        return []
    cleaned = [
        (str(name), [_number(value) for value in values])
        for name, values in series.items()
        if isinstance(values, list | tuple)
    ]
    return [(name, values) for name, values in cleaned if any(v is not None for v in values)]


def _number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(f"{value:.9g}") if abs(value) < _LARGEST else None


def _thinned(
    trace: Mapping[str, Any], series: list[tuple[str, list[float | None]]], most: int
) -> dict[str, Any]:
    def label(key: str, default: str) -> str:
        return trace[key] if isinstance(trace.get(key), str) else default

    shown = series[:_MOST_SERIES]
    length = max(len(values) for _, values in shown)
    evenly = np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()
    # Where a line begins and ends is what a reader looks for.
    known = ([i for i, value in enumerate(values) if value is not None] for _, values in shown)
    steps = sorted({*evenly, *(step for line in known for step in (line[0], line[-1]))})
    return {
        "title": label("title", "Trace"),
        "x": label("x_label", "step"),
        "y": label("y_label", ""),
        "length": length,
        "steps": [step + 1 for step in steps],
        "series": [
            (name, [values[step] if step < len(values) else None for step in steps])
            for name, values in shown
        ],
        "seriesLeftOut": len(series) - len(shown),
    }
