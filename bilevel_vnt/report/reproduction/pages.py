"""The files of a reproduction, with report.md to tie them together."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from pathlib import Path

from bilevel_vnt._runtime.files import write_atomically
from bilevel_vnt.experiments.reproduction.claims import NOT_RUN, Verdict, judge
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import (
    ALGORITHM_1,
    BALANCED,
    EXACT,
    LOADS,
    SCALABLE,
    Case,
)
from bilevel_vnt.experiments.simulation.results import TableRow, with_interval
from bilevel_vnt.experiments.simulation.store import write_table
from bilevel_vnt.report.reproduction.figures import FIGURES, as_png

NOISE = "*: the 95% interval of the difference includes 0, so more runs could turn the verdict."


def write_reproduction(measurements: Measurements, folder: Path) -> list[Verdict]:
    verdicts = list(judge(measurements))
    write_table(folder / "results.csv", measurements.rows())
    write_table(folder / "claims.csv", [verdict._asdict() for verdict in verdicts])
    write_atomically(folder / "report.md", _report(measurements, verdicts))
    for name, draw in FIGURES.items():
        write_atomically(folder / f"{name}.png", as_png(draw, measurements))
    return verdicts


def verdict_lines(verdicts: list[Verdict]) -> list[str]:
    """Each claim, and under it the cases of each verdict."""
    lines = []
    for title, group in _by_claim(verdicts):
        lines.append(title)
        for word, same in groupby(sorted(group, key=_word), _word):
            cases = ", ".join(_case_name(verdict) + _mark(verdict) for verdict in same)
            lines.append(f"    {word}: {cases}")
    return [*lines, "", NOISE]


def refusal_lines(measurements: Measurements) -> list[str]:
    return [f"Runs of {name} are missing: {why}" for name, why in measurements.refusals.items()]


def _report(measurements: Measurements, verdicts: list[Verdict]) -> str:
    parts = ["# The paper's evaluation, rerun", *refusal_lines(measurements)]
    if measurements.interrupted:
        parts.append("Interrupted: only some of the runs are counted.")
    parts += [f"![{name}]({name}.png)" for name in FIGURES]
    parts += [
        "## Table V: CPU seconds for a remapping",
        _by_scale(measurements, lambda row: with_interval(row["cpu_seconds"], None)),
        "## Steps without a plan, of those triggered (proven infeasible in brackets)",
        _by_scale(
            measurements, lambda r: f"{r['no_plan']} of {r['triggered']} ({r['infeasible']})"
        ),
        "## Plans whose reply is proven the follower's best",
        _by_scale(
            measurements, lambda r: f"{r['best_replies']} of {r['triggered'] - r['no_plan']}"
        ),
        "## Claims",
        "Means are over the runs in which both sides have a plan. " + NOISE.replace("*", "\\*"),
    ]
    for title, group in _by_claim(verdicts):
        rows = [(_case_name(v), v.verdict + _mark(v), v.runs, v.figures) for v in group]
        parts += [f"### {title}", _table(("case", "verdict", "runs", "figures"), rows)]
    return "\n\n".join(parts) + "\n"


def _by_scale(measurements: Measurements, cell: Callable[[TableRow], str]) -> str:
    scales, rows = measurements.preset.scales, []
    for load in LOADS:
        for strategy in (ALGORITHM_1, EXACT, *SCALABLE):
            found = [measurements.summary(Case(load, k), strategy) for k in scales]
            if any(found):
                rows.append([load, strategy, *(cell(row) if row else "–" for row in found)])
    return _table(["load", "strategy", *(f"k = {k}" for k in scales)], rows)


def _by_claim(verdicts: list[Verdict]) -> list[tuple[str, list[Verdict]]]:
    groups = groupby(verdicts, lambda verdict: f"{verdict.claim}. {verdict.statement}")
    return [(title, list(group)) for title, group in groups]


def _word(verdict: Verdict) -> str:
    return verdict.verdict


def _case_name(verdict: Verdict) -> str:
    mix = "" if verdict.mix == BALANCED else f" {verdict.mix}"
    return f"{verdict.load} k={verdict.k}{mix}"


def _mark(verdict: Verdict) -> str:
    return "" if verdict.significant or verdict.verdict == NOT_RUN else "*"


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
