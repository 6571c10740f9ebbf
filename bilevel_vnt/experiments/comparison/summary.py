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
    """`seconds` is a shifted geometric mean, of which the back end took `backend_share`.

    `mean_gap` and `worst_gap` are to the best run, over the `judged` runs. The other two gaps are
    to each run's own bound, and a run without a plan or a bound has one of 100%.
    """

    strategy: str
    backend: str
    runs: int
    proven: int
    at_limit: int
    seconds: float
    judged: int
    mean_gap: float | None
    worst_gap: float | None
    mean_bound_gap: float
    worst_bound_gap: float
    backend_share: float


def by_solver(rows: Sequence[ComparisonRow]) -> dict[Solver, list[ComparisonRow]]:
    """Return the runs that Ctrl-C did not cut short."""
    groups = defaultdict(list)
    for row in rows:
        if row.status != "interrupted" and not (row.plan and row.plan.interrupted):
            groups[row.strategy, row.backend].append(row)
    return groups


def summarise(rows: Sequence[ComparisonRow], limit: float) -> list[SummaryRow]:
    """Return a row for each solver, ordered by proofs, then by gaps, then by time."""
    summary = []
    for (strategy, backend), runs in by_solver(rows).items():
        times = [counted_seconds(run, limit) for run in runs]
        gaps = [run.true_gap for run in runs if run.true_gap is not None]
        to_bound = [1.0 - run.proven if run.bound_gap is None else run.bound_gap for run in runs]
        in_backend = sum(run.backend_seconds or 0.0 for run in runs)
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
            mean_bound_gap=fmean(to_bound),
            worst_bound_gap=max(to_bound),
            backend_share=min(1.0, in_backend / (sum(run.seconds or 0.0 for run in runs) or 1.0)),
        )
        summary.append(row)
    return sorted(
        summary,
        key=lambda row: (
            -row.proven,
            math.inf if row.mean_gap is None else row.mean_gap,
            row.mean_bound_gap,
            row.seconds,
        ),
    )


def about_idle_backends(rows: Sequence[ComparisonRow]) -> list[str]:
    """Return a note if back ends are compared on runs in which other methods did the work."""

    def was_helped(row: ComparisonRow) -> bool:
        pods = row.plan.pods if row.plan else ()
        return any(pod.details.keys() & {"placements", "stages"} for pod in pods)

    ours = [row for row in rows if row.strategy in ("auto", "exact", "search") and row.plan]
    idle = sum(was_helped(row) or not row.backend_calls for row in ours)
    if len({row.backend for row in rows}) < 2 or not any(map(was_helped, ours)):
        return []
    return [
        f"The back ends did little of the work: in {idle:,} of {len(ours):,} runs, enumeration or "
        "search found the plan or its proof. To leave it all to them, give exact -O search=false."
    ]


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
