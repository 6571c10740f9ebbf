"""The files of a reproduction, with report.md to tie them together."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from pathlib import Path

from bilevel_vnt._runtime.files import write_atomically
from bilevel_vnt._runtime.text import count
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import (
    ALGORITHM_1,
    BALANCED,
    COMPUTE_BOUND,
    EXACT,
    LOADS,
    SCALABLE,
    Case,
)
from bilevel_vnt.experiments.reproduction.verdicts import (
    FAILS,
    HOLDS,
    NOT_RUN,
    UNDECIDED,
    Finding,
    Verdict,
    judge,
)
from bilevel_vnt.experiments.simulation.results import TableRow, with_interval
from bilevel_vnt.experiments.simulation.store import write_table
from bilevel_vnt.report.reproduction.figures import FIGURES, as_png

METHOD = (
    "A claim holds in a setting if the 95% interval of each margin lies above 0, and fails if one "
    "lies below. Latency is as each strategy reports it, unless a line says true latency."
)


def write_reproduction(measurements: Measurements, folder: Path) -> list[Verdict]:
    verdicts = list(judge(measurements))
    write_table(folder / "results.csv", measurements.rows())
    write_table(folder / "claims.csv", [_row(v, f) for v in verdicts for f in v.findings])
    write_atomically(folder / "report.md", _report(measurements, verdicts))
    for name, draw in FIGURES.items():
        write_atomically(folder / f"{name}.png", as_png(draw, measurements))
    return verdicts


def verdict_lines(verdicts: list[Verdict]) -> list[str]:
    """Each claim, its verdicts, and the range of the evidence on the paper's own algorithms."""
    lines = []
    for title, group in _by_claim(verdicts):
        lines.append(title)
        for verdict in group:
            lines.append(f"    {_subject(verdict)}: {verdict.text}{_tally(verdict)}")
            if verdict is group[0] and (tried := verdict.tried):
                ends = (
                    {"at worst": tried[-1], "at best": tried[0]} if tried[1:] else {"in": tried[0]}
                )
                lines += [f"        {end} {_evidence(finding)}" for end, finding in ends.items()]
    return [*lines, "", METHOD]


def refusal_lines(measurements: Measurements) -> list[str]:
    return [f"Runs of {name} are missing: {why}" for name, why in measurements.refusals.items()]


def _report(measurements: Measurements, verdicts: list[Verdict]) -> str:
    parts = ["# The paper's evaluation, rerun", *refusal_lines(measurements)]
    if measurements.interrupted:
        parts.append("Interrupted: only some of the runs are counted.")
    parts += [f"![{name}]({name}.png)" for name in FIGURES]
    tables: dict[str, Callable[[TableRow], str]] = {
        "Table V: CPU seconds for a remapping": lambda r: with_interval(r["cpu_seconds"], None),
        "Latency as reported": lambda r: with_interval(r["latency"], r["latency_ci95"]),
        "True latency, over the runs in which it is proven": lambda r: with_interval(
            r["true_latency"], r["true_latency_ci95"]
        ),
        "IT hot-spots in a remapped pod": lambda r: with_interval(r["it_hotspots"], None),
        "Steps without a plan, of those triggered (proven infeasible in brackets)": lambda r: (
            f"{r['no_plan']} of {r['triggered']} ({r['infeasible']})"
        ),
    }
    for title, cell in tables.items():
        parts += [f"## {title}", _by_scale(measurements, cell)]
    parts += ["## Claims", f"{METHOD} Means are over the runs in which both sides have a plan."]
    for title, group in _by_claim(verdicts):
        parts.append(f"### {title}")
        for verdict in group:
            rows = [(_name(f.case), f.word, _runs(f), _figures(f)) for f in verdict.findings]
            parts.append(f"**{_subject(verdict)}: {verdict.text}**{_tally(verdict)}")
            parts.append(_table(("setting", "finding", "runs", "figures"), rows))
    return "\n\n".join(parts) + "\n"


def _by_scale(measurements: Measurements, cell: Callable[[TableRow], str]) -> str:
    scales, rows = measurements.preset.scales, []
    for load in (*LOADS, COMPUTE_BOUND):
        for strategy in (ALGORITHM_1, EXACT, *SCALABLE):
            found = [measurements.summary(Case(load, k), strategy) for k in scales]
            if any(found):
                rows.append([load, strategy, *(cell(row) if row else "–" for row in found)])
    return _table(["load", "strategy", *(f"k = {k}" for k in scales)], rows)


def _row(verdict: Verdict, finding: Finding) -> TableRow:
    """Of claims.csv. The margin is that of the weakest comparison."""
    case, weakest = finding.case, finding.weakest if finding.made else None
    return {
        "claim": verdict.claim,
        "statement": verdict.statement,
        "load": case.load,
        "k": case.k,
        "mix": case.mix,
        "verdict": finding.word,
        "significant": None if finding.word == NOT_RUN else finding.word != UNDECIDED,
        "runs": _runs(finding),
        "figures": _figures(finding),
        "circuits": case.circuits,
        "algorithms": verdict.algorithms,
        "latency": verdict.latency,
        "margin": weakest and weakest.margin,
        "margin_ci95": weakest and weakest.ci95,
        "overall": verdict.text,
    }


def _by_claim(verdicts: list[Verdict]) -> list[tuple[str, list[Verdict]]]:
    groups = groupby(verdicts, lambda verdict: f"{verdict.claim}. {verdict.statement}")
    return [(title, list(group)) for title, group in groups]


def _subject(verdict: Verdict) -> str:
    return verdict.algorithms + (", true latency" if verdict.latency == "true" else "")


def _tally(verdict: Verdict) -> str:
    words = {HOLDS: "for", FAILS: "against", UNDECIDED: "undecided"}
    counts = [f"{verdict.counts[w]} {shown}" for w, shown in words.items() if verdict.counts[w]]
    return f" (settings: {', '.join(counts)})" if counts else ""


def _evidence(finding: Finding) -> str:
    return f"{_name(finding.case)}: {finding.weakest.figures} ({count(_runs(finding), 'run')})"


def _runs(finding: Finding) -> int:
    return min((evidence.runs for evidence in finding.made), default=0)


def _figures(finding: Finding) -> str:
    return "; ".join(evidence.figures for evidence in finding.made)


def _name(case: Case) -> str:
    mix = "" if case.mix == BALANCED else f" {case.mix}"
    return f"{case.load} k={case.k}{mix}" + (" no circuits" if case.circuits == "none" else "")


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
