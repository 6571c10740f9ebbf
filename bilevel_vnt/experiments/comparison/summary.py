"""The runs of each strategy and back end, summed up as benchmarks of solvers are."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, geometric_mean

from bilevel_vnt.data.plain_records import Record
from bilevel_vnt.experiments.comparison.rows import ComparisonRow

SHIFT_SECONDS = 1.0
Solver = tuple[str, str]  # a strategy and a back end


class SummaryRow(Record, kw_only=True):
    """`seconds` is a shifted geometric mean. The gaps are over the `judged` runs' `true_gap`."""

    strategy: str
    backend: str
    runs: int
    proven: int
    at_limit: int
    seconds: float
    judged: int
    mean_gap: float | None
    worst_gap: float | None


def by_solver(rows: Sequence[ComparisonRow]) -> dict[Solver, list[ComparisonRow]]:
    """Return the runs that Ctrl-C did not cut short."""
    groups = defaultdict(list)
    for row in rows:
        if row.status != "interrupted" and not (row.plan and row.plan.interrupted):
            groups[row.strategy, row.backend].append(row)
    return groups


def summarise(rows: Sequence[ComparisonRow], limit: float) -> list[SummaryRow]:
    """Return a row for each solver: by the most proofs, then the least gap, then the least time."""
    summary = []
    for (strategy, backend), runs in by_solver(rows).items():
        times = [counted_seconds(run, limit) for run in runs]
        gaps = [run.true_gap for run in runs if run.true_gap is not None]
        row = SummaryRow(
            strategy=strategy,
            backend=backend,
            runs=len(runs),
            proven=sum(run.proven for run in runs),
            at_limit=times.count(limit),
            seconds=geometric_mean(time + SHIFT_SECONDS for time in times) - SHIFT_SECONDS,
            judged=len(gaps),
            mean_gap=fmean(gaps) if gaps else None,
            worst_gap=max(gaps, default=None),
        )
        summary.append(row)
    return sorted(
        summary,
        key=lambda row: (
            -row.proven,
            math.inf if row.mean_gap is None else row.mean_gap,
            row.seconds,
        ),
    )


def counted_seconds(row: ComparisonRow, limit: float) -> float:
    """Return the run's time, or the limit if it reached that or gave no answer."""
    answered = row.status in ("optimal", "feasible", "infeasible")
    return min(row.seconds, limit) if answered and row.seconds is not None else limit


def time_ratios(rows: Sequence[ComparisonRow]) -> dict[Solver, list[float]]:
    """Return each run's time to a proof over the quickest on its instance and seed, or infinity."""

    def to_proof(row: ComparisonRow) -> float:
        return max(row.seconds or 0.0, 1e-3) if row.proven else math.inf

    groups, quickest = by_solver(rows), dict[tuple[str, int], float]()
    for row in (row for runs in groups.values() for row in runs):
        problem = row.instance, row.seed
        quickest[problem] = min(quickest.get(problem, math.inf), to_proof(row))
    return {
        solver: [to_proof(r) / quickest[r.instance, r.seed] if r.proven else math.inf for r in runs]
        for solver, runs in groups.items()
    }
