"""A comparison in tables and sentences, for 80 columns or for a notebook."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt._runtime.tables import WIDTH, fitted_table
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from bilevel_vnt.experiments.comparison.summary import SHIFT_SECONDS, SummaryRow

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
        [line for where, note in _notes(rows) for line in _wrapped(f"{where}: {note}", "  ")],
    ]
    if len(rows) > 1 and summary:
        parts += [fitted_table(*_summary(summary), words=_WORDS), _wrapped(_method(limit))]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def as_html(rows: list[ComparisonRow], summary: list[SummaryRow], limit: float) -> str:
    headers, cells = _runs(rows)
    cells = [(row.instance, *own) for row, own in zip(rows, cells, strict=True)]
    html, notes = (
        html_table("Comparison", ("instance", *headers), cells, len(rows)),
        [*_notes(rows)],
    )
    if len(rows) > 1 and summary:
        html += html_table("Summary", *_summary(summary), len(summary))
        notes.append(("summary", _method(limit)))
    return html + (html_table("Notes", ("run", "note"), notes, len(notes)) if notes else "")


def short_name(strategy: str) -> str:
    return _one_line(PurePath(strategy).name if strategy.endswith(".py") else strategy)


def _settings(rows: list[ComparisonRow]) -> list[tuple[str, set[str]]]:
    return [
        ("strategy", {short_name(row.strategy) for row in rows}),
        ("back end", {_one_line(row.backend) for row in rows}),
    ]


def _runs(rows: list[ComparisonRow]) -> _Table:
    """Return a line for each run, named by what sets it apart, without idle columns."""
    strategies, backends = (len(values) > 1 for _, values in _settings(rows))
    paths = len({row.strategy for row in rows}) > len(_settings(rows)[0][1])
    seeds = len({row.seed for row in rows}) > 1

    def name(row: ComparisonRow) -> str:
        strategy = _one_line(row.strategy) if paths else short_name(row.strategy)
        parts = [strategy] * (strategies or paths) + [_one_line(row.backend)] * backends
        return " ".join(parts + [f"seed {row.seed}"] * seeds) or strategy

    columns = {
        "run": map(name, rows),
        "status": (row.status for row in rows),
        "latency": (_number(row.latency) for row in rows),
        "true\nlatency": (_number(row.true_latency) for row in rows),
        "moves": (_number(row.migrations) for row in rows),
        "hot-\nspots": (_number(row.hotspots) for row in rows),
    }
    for level, usual in (("leader", "latency"), ("follower", "hotspots")):
        values = [getattr(row, f"{level}_objective") for row in rows]
        if any(v not in (None, getattr(row, usual)) for v, row in zip(values, rows, strict=True)):
            columns[f"{level}'s\nobjective"] = map(_number, values)
    if any(row.absolute_gap for row in rows):
        columns["gap to\noptimum"] = map(_gap, rows)
    if any(row.follower_gap_at_least or row.follower_gap_at_most for row in rows):
        columns["follower\ngap"] = map(_follower_gap, rows)
    columns["seconds"] = ("-" if row.seconds is None else f"{row.seconds:.2f}" for row in rows)
    return _Table(list(columns), list(zip(*columns.values(), strict=True)))


def _summary(summary: list[SummaryRow]) -> _Table:
    headers = (
        "strategy",
        "back end",
        "runs",
        "proven",
        "seconds",
        "judged",
        "mean\ngap",
        "worst\ngap",
    )
    cells = (
        (
            *(short_name(row.strategy), _one_line(row.backend), str(row.runs), str(row.proven)),
            *(f"{row.seconds:.2f}", str(row.judged)),
            *("-" if gap is None else f"{gap:.1%}" for gap in (row.mean_gap, row.worst_gap)),
        )
        for row in summary
    )
    return _Table(headers, list(cells))


def _method(limit: float) -> str:
    return (
        f"Seconds are the geometric mean, shifted by {SHIFT_SECONDS:g} s. A run that hit the limit "
        f"or gave no answer counts as {limit:g} s. A run is judged if its true latency is known; "
        "its gap is the share by which the best run's is lower."
    )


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
