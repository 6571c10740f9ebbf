"""The claims of Section V, each as comparisons that the measurements bear out or not.

The plots of the paper give no values, so a claim is about an ordering of means.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bilevel_vnt.experiments.reproduction.measurements import FEW_ITERATIONS, LEVELS, Measurements
from bilevel_vnt.experiments.reproduction.presets import (
    ALGORITHM_1,
    BALANCED,
    BILEVEL,
    CPU_BALANCE,
    EXACT,
    EXACT_K,
    IO_TYPE,
    IT_TYPE,
    LOADS,
    MIXES,
    SINGLE_LEVEL,
    Case,
)
from bilevel_vnt.experiments.simulation.results import estimate, with_interval

HOLDS, FAILS, NOT_RUN = "holds", "does not hold", "not run"
GAP = 0.1  # the paper's γ1 and γ2


class Evidence(NamedTuple):
    """One inequality. It is significant if the 95% interval of its margin leaves out 0."""

    holds: bool
    significant: bool
    runs: int
    figures: str


class Verdict(NamedTuple):
    claim: int
    statement: str
    load: str
    k: int
    mix: str
    verdict: str
    significant: bool | None
    runs: int
    figures: str


@dataclass(frozen=True)
class Claim:
    statement: str
    cases: Callable[[Measurements], list[Case]]
    comparisons: Callable[[Measurements, Case], Sequence[Evidence | None]]  # None: no data


def judge(measurements: Measurements) -> Iterator[Verdict]:
    for number, claim in enumerate(CLAIMS, 1):
        for case in claim.cases(measurements):
            asked = claim.comparisons(measurements, case)
            made = [comparison for comparison in asked if comparison is not None]
            if broken := [comparison for comparison in made if not comparison.holds]:
                verdict, significant = FAILS, any(c.significant for c in broken)
            elif len(made) == len(asked):
                verdict, significant = HOLDS, all(c.significant for c in made)
            else:
                yield Verdict(number, claim.statement, *case, NOT_RUN, None, 0, "")
                continue
            runs, figures = min(c.runs for c in made), "; ".join(c.figures for c in made)
            yield Verdict(number, claim.statement, *case, verdict, significant, runs, figures)


def _below(
    lower: dict[int, float], higher: dict[int, float], names: tuple[str, str], slack: float = 0.0
) -> Evidence | None:
    """Run by run, as both met the same demands. With slack, `lower` may be that share above."""
    runs = sorted(lower.keys() & higher.keys())
    margin = estimate((1 + slack) * higher[run] - lower[run] for run in runs)
    if margin.mean is None:
        return None
    first, second = (with_interval(fmean(v[run] for run in runs), None) for v in (lower, higher))
    return Evidence(
        holds=margin.mean >= 0 if slack else margin.mean > 0,
        significant=margin.ci95 is not None and abs(margin.mean) > margin.ci95,
        runs=len(runs),
        figures=f"{names[0]} {first}, {names[1]} {second}",
    )


def _ordering(
    *orders: tuple[str, str, str], slack: float = 0.0
) -> Callable[[Measurements, Case], list[Evidence | None]]:
    """Each order is a figure, the strategy said to be lower in it, and the higher one."""
    return lambda measurements, case: [
        _below(
            measurements.by_run(case, lower, figure),
            measurements.by_run(case, higher, figure),
            (f"{figure}: {lower}", higher),
            slack,
        )
        for figure, lower, higher in orders
    ]


def _enumeration_is_slow(measurements: Measurements, case: Case) -> list[Evidence | None]:
    """The paper's ratio is ten million; a hundred is taken to be enough."""
    fast, slow = (measurements.by_run(case, s, "cpu_seconds") for s in (BILEVEL, ALGORITHM_1))
    return [_below(fast, slow, (f"cpu_seconds: {BILEVEL}", ALGORITHM_1), slack=-0.99)]


def _io_type_is_cooler(measurements: Measurements, case: Case) -> list[Evidence | None]:
    def ratios(mix: str) -> dict[int, float]:
        return measurements.by_run(case._replace(mix=mix), BILEVEL, "hotspot_ratio")

    names = {mix: (f"hotspot_ratio: mix {IO_TYPE}", f"mix {mix}") for mix in (BALANCED, IT_TYPE)}
    return [_below(ratios(IO_TYPE), ratios(mix), names[mix]) for mix in names]


def _converges(level: str) -> Callable[[Measurements, Case], list[Evidence | None]]:
    def comparisons(measurements: Measurements, case: Case) -> list[Evidence | None]:
        gaps = dict(enumerate(run[FEW_ITERATIONS - 1] for run in measurements.gaps(case, level)))
        names = (f"gap after {FEW_ITERATIONS} iterations", "claimed")
        return [_below(gaps, dict.fromkeys(gaps, GAP), names)]

    return comparisons


def _below_the_curve(measurements: Measurements, case: Case) -> list[Evidence | None]:
    """At Bilevel's mean latency, between the two values of α on either side of it."""
    strategies = [BILEVEL, *case.alphas.values()]
    ratios = [measurements.by_run(case, strategy, "hotspot_ratio") for strategy in strategies]
    latencies = [measurements.by_run(case, strategy, "latency") for strategy in strategies]
    runs = sorted(set.intersection(*map(set, ratios)))
    if not runs:
        return [None]
    own, *curve = (fmean(latency[run] for run in runs) for latency in latencies)
    if own < min(curve):
        figures = f"latency: {BILEVEL} {own:.3g}, the curve from {min(curve):.3g}"
        return [Evidence(True, False, len(runs), figures)]
    # Beyond the curve's end, its last point stands: no α needs more latency than that.
    rising = np.argsort(curve)
    on_curve = {
        run: float(np.interp(own, np.sort(curve), [ratios[1 + point][run] for point in rising]))
        for run in runs
    }
    return [_below(ratios[0], on_curve, (f"hotspot_ratio: {BILEVEL}", "the curve there"))]


def _scales(measurements: Measurements) -> list[Case]:
    return [Case(load, k) for load in LOADS for k in measurements.preset.scales]


def _smallest(_: Measurements) -> list[Case]:
    return [Case(load, EXACT_K) for load in LOADS]


def _mixes(k: int, mixes: Sequence[str] = MIXES) -> list[Case]:
    return [Case(load, k, mix) for load in LOADS for mix in mixes]


_balances = _ordering(("hotspot_ratio", BILEVEL, SINGLE_LEVEL), ("latency", BILEVEL, CPU_BALANCE))

CLAIMS = (
    Claim(
        "Bilevel is close to Exact (at most 10% above it)",
        _smallest,
        _ordering(("latency", BILEVEL, EXACT), ("hotspot_ratio", BILEVEL, EXACT), slack=GAP),
    ),
    Claim(
        "Single-level has the lowest latency",
        _scales,
        _ordering(("latency", SINGLE_LEVEL, BILEVEL), ("latency", SINGLE_LEVEL, CPU_BALANCE)),
    ),
    Claim(
        "Single-level leaves more hot-spots than Bilevel",
        _scales,
        _ordering(("hotspot_ratio", BILEVEL, SINGLE_LEVEL)),
    ),
    Claim(
        "Single-level leaves more hot-spots than CPU-Balance",
        _scales,
        _ordering(("hotspot_ratio", CPU_BALANCE, SINGLE_LEVEL)),
    ),
    Claim(
        "CPU-Balance has the longest latency",
        _scales,
        _ordering(("latency", BILEVEL, CPU_BALANCE), ("latency", SINGLE_LEVEL, CPU_BALANCE)),
    ),
    Claim(
        "Bilevel runs faster than both baselines",
        _scales,
        _ordering(("cpu_seconds", BILEVEL, SINGLE_LEVEL), ("cpu_seconds", BILEVEL, CPU_BALANCE)),
    ),
    Claim(
        "Algorithm 1 is far slower than Bilevel (100 times)",
        lambda measurements: _smallest(measurements)[:1],
        _enumeration_is_slow,
    ),
    Claim(
        "In each mix, Bilevel beats Single-level on hot-spots and CPU-Balance on latency",
        lambda measurements: _mixes(measurements.preset.mixes_k),
        _balances,
    ),
    Claim(
        "The I/O-type mix has the fewest hot-spots",
        lambda measurements: _mixes(measurements.preset.mixes_k, [IO_TYPE]),
        _io_type_is_cooler,
    ),
    *(
        Claim(
            f"The {level.lower()}'s gap is below {GAP} in a few ({FEW_ITERATIONS}) iterations",
            lambda measurements: _mixes(measurements.preset.convergence_k, [BALANCED]),
            _converges(level),
        )
        for level in LEVELS
    ),
    Claim(
        "Bilevel lies below Single-level's curve over α",
        lambda measurements: _mixes(measurements.preset.tradeoff_k),
        _below_the_curve,
    ),
)
