"""A comparison in tables and sentences, for 80 columns or for a notebook."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt._runtime.tables import WIDTH, fitted_table
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from bilevel_vnt.experiments.comparison.summary import (
    SHIFT_SECONDS,
    SummaryRow,
    about_idle_backends,
)

_MAX_NOTES = 5  # for one row, however many pods it has
_PARTS = ("instance", "strategy", "backend")
_WORDS = ("run", "status", "strategy", "back end")


class _Table(NamedTuple):
    headers: Sequence[str]
    cells: list[Sequence[str]]


def as_text(rows: list[ComparisonRow], summary: list[SummaryRow], limit: float) -> str:
    """Return the runs by instance, the notes, and the summary."""
    shared = [f"{name} {values.pop()}" for name, values in _settings(rows) if len(values) == 1]
    groups = [_one_line(row.instance) for row in rows]
    parts = [
        _wrapped(f"All runs: {', '.join(shared)}.") if shared else [],
        fitted_table(*_runs(rows), words=_WORDS, groups=groups),
        fitted_table(*work, words=_WORDS, groups=groups) if (work := _work(rows)) else [],
        [line for where, note in _notes(rows) for line in _wrapped(f"{where}: {note}", "  ")],
    ]
    if len(rows) > 1 and summary:
        parts.append(fitted_table(*_summary(summary), words=_WORDS, keys=2))
        parts.append(_wrapped(_method(rows, limit)))
    parts += map(_wrapped, about_idle_backends(rows))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def as_html(rows: list[ComparisonRow], summary: list[SummaryRow], limit: float) -> str:
    headers, cells = _runs(rows)
    cells = [(row.instance, *own) for row, own in zip(rows, cells, strict=True)]
    html = html_table("Comparison", ("instance", *headers), cells, len(rows))
    notes = [*_notes(rows)]
    if work := _work(rows):
        cells = [(row.instance, *own) for row, own in zip(rows, work.cells, strict=True)]
        html += html_table("Work", ("instance", *work.headers), cells, len(rows))
    if len(rows) > 1 and summary:
        html += html_table("Summary", *_summary(summary), len(summary))
        notes.append(("summary", _method(rows, limit)))
    notes += [("back ends", note) for note in about_idle_backends(rows)]
    return html + (html_table("Notes", ("run", "note"), notes, len(notes)) if notes else "")


def short_name(strategy: str) -> str:
    return _one_line(PurePath(strategy).name if strategy.endswith(".py") else strategy)


def _settings(rows: list[ComparisonRow]) -> list[tuple[str, set[str]]]:
    return [
        ("strategy", {short_name(row.strategy) for row in rows}),
        ("back end", {_one_line(row.backend) for row in rows}),
    ]


def _names(rows: list[ComparisonRow]) -> Iterator[str]:
    """Name each run by what sets it apart."""
    strategies, backends = (len(values) > 1 for _, values in _settings(rows))
    paths = len({row.strategy for row in rows}) > len(_settings(rows)[0][1])
    seeds = len({row.seed for row in rows}) > 1

    def name(row: ComparisonRow) -> str:
        strategy = _one_line(row.strategy) if paths else short_name(row.strategy)
        parts = [strategy] * (strategies or paths) + [_one_line(row.backend)] * backends
        return " ".join(parts + [f"seed {row.seed}"] * seeds) or strategy

    return map(name, rows)


def _runs(rows: list[ComparisonRow]) -> _Table:
    """Return a line for each run, without idle columns. A changed model's objectives lead."""
    figures = {"latency": "latency", "true\nlatency": "true_latency"}
    counts = {"moves": "migrations", "hot-\nspots": "hotspots"}
    if any(row.has_own_objectives for row in rows):
        figures = {"true\nobjective": "true_objective", "leader's\nobjective": "leader_objective"}
        figures |= {"follower's\nobjective": "follower_objective", "paper's\nlatency": "latency"}
        counts = {"paper's\nhot-spots": "hotspots", "moves": "migrations"}
    columns = {"run": _names(rows), "status": (row.status for row in rows)}
    for title, name in (figures | counts).items():
        columns[title] = iter([_number(getattr(row, name)) for row in rows])
    if any(row.absolute_gap for row in rows):
        columns["gap to\noptimum"] = map(_gap, rows)
    if any(row.follower_gap_at_least or row.follower_gap_at_most for row in rows):
        columns["follower\ngap"] = map(_follower_gap, rows)
    columns["seconds"] = (_seconds(row.seconds) for row in rows)
    return _Table(list(columns), list(zip(*columns.values(), strict=True)))


def _work(rows: list[ComparisonRow]) -> _Table | None:
    """Return each run's bound and its use of the back end, unless neither has anything to show."""
    backends = {row.backend for row in rows}
    if len(backends) < 2 and not any(row.bound_gap or row.rounds for row in rows):
        return None
    headers = "run", "bound", "gap to\nbound", "rounds", "back end's\ncalls", "back end's\nseconds"
    cells = [
        (
            *(name, _number(row.leader_bound), _percent(row.bound_gap), _number(row.rounds)),
            *(_number(row.backend_calls), _seconds(row.backend_seconds)),
        )
        for name, row in zip(_names(rows), rows, strict=True)
    ]
    return _Table(headers, list(cells))


def _summary(summary: list[SummaryRow]) -> _Table:
    headers = ("strategy", "back end", "runs", "proven", "seconds", "judged")
    gaps = ("mean\ngap to\nbest", "worst\ngap to\nbest", "worst\ngap to\nbound")
    cells = (
        (
            *(short_name(row.strategy), _one_line(row.backend), str(row.runs), str(row.proven)),
            *(_seconds(row.seconds), str(row.judged)),
            *map(_percent, (row.mean_gap, row.worst_gap, row.worst_bound_gap)),
        )
        for row in summary
    )
    return _Table((*headers, *gaps), list(cells))


def _method(rows: list[ComparisonRow], limit: float) -> str:
    aim = "objective" if any(row.has_own_objectives for row in rows) else "latency"
    return (
        f"Seconds are the geometric mean, shifted by {SHIFT_SECONDS:g} s. A run that hit the limit "
        f"or gave no answer counts as {limit:g} s. A run is judged if its true {aim} is known. "
        "A gap is the share by which the best run, or the run's own bound, is better than that."
    )


def _seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _notes(rows: list[ComparisonRow]) -> Iterator[tuple[str, str]]:
    """Yield each note once, with the runs that it is about and their flags."""
    runs: dict[str, list[ComparisonRow]] = {}
    for row in rows:
        for note in row.notes[:_MAX_NOTES]:
            runs.setdefault(note, []).append(row)
    for note, about in runs.items():
        values = ({getattr(row, part) for row in about} for part in _PARTS)
        shared = [names.pop() for names in values if len(names) == 1]
        count = [f"{len(about)} runs"] if len(about) > 1 else []
        flags = sorted(set.intersection(*(set(row.flags) for row in about)))
        yield _one_line(", ".join(shared + count + flags)), _one_line(note)
    if any(row.status == "interrupted" for row in rows):
        yield "Ctrl-C", "the runs that had not finished are marked interrupted."


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"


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
