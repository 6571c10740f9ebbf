"""The claims of Section V, each as comparisons that the measurements bear out or not.

Our copy of the paper lacks the plots' values, so a claim is about an ordering of means.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from bilevel_vnt.experiments.reproduction.evidence import ByRun, Evidence, below
from bilevel_vnt.experiments.reproduction.measurements import FEW_ITERATIONS, LEVELS, Measurements
from bilevel_vnt.experiments.reproduction.presets import (
    ALGORITHM_1,
    BALANCED,
    EXACT,
    EXACT_K,
    IO_TYPE,
    IT_TYPE,
    LOADS,
    Algorithms,
    Case,
    Preset,
)

GAP = 0.1  # the paper's γ1 and γ2
PROVEN_SHARE = 0.8  # of a case's runs; the proven ones are the easy ones, so fewer would mislead


@dataclass(frozen=True)
class Trial:
    """The figures of one case, for one set of algorithms, in reported or in true latency."""

    measurements: Measurements
    case: Case
    algorithms: Algorithms
    latency: str = "latency"

    def by_run(self, strategy: str, figure: str) -> ByRun:
        return self.measurements.by_run(self.case, strategy, figure)


Comparisons = Callable[[Trial], Sequence[Evidence | None]]  # None: no data


@dataclass(frozen=True)
class Claim:
    statement: str
    cases: Callable[[Preset], Iterable[Case]]
    comparisons: Comparisons
    on_latency: bool = False  # so it is judged in true latency as well


def _ordering(*orders: tuple[str, str, str], slack: float = 0.0) -> Comparisons:
    """Each order is a figure, the algorithm said to be lower in it, and the higher one."""

    def compared(trial: Trial, figure: str, *roles: str) -> Evidence | None:
        first, second = (getattr(trial.algorithms, role, role) for role in roles)
        name = trial.latency if figure == "latency" else figure
        sides = trial.by_run(first, name), trial.by_run(second, name)
        found = below(*sides, (f"{name}: {first}", second), factor=1 + slack, ties=slack > 0)
        planned = trial.by_run(first, figure).keys() & trial.by_run(second, figure)
        return found if found and found.runs >= PROVEN_SHARE * len(planned) else None

    return lambda trial: [compared(trial, *order) for order in orders]


def _enumeration_is_slow(trial: Trial) -> list[Evidence | None]:
    """The paper's ratio is ten million; a hundred is taken to be enough."""
    fast, slow = (trial.by_run(s, "cpu_seconds") for s in (trial.algorithms.bilevel, ALGORITHM_1))
    digits = {run: math.log10(slow[run] / fast[run]) for run in slow if fast.get(run)}
    return [below(dict.fromkeys(digits, 2.0), digits, ("log10 of the ratio: asked", "measured"))]


def _io_type_is_cooler(trial: Trial) -> list[Evidence | None]:
    def ratios(mix: str) -> ByRun:
        case = trial.case._replace(mix=mix)
        return trial.measurements.by_run(case, trial.algorithms.bilevel, "hotspot_ratio")

    names = {mix: (f"hotspot_ratio: mix {IO_TYPE}", f"mix {mix}") for mix in (BALANCED, IT_TYPE)}
    return [below(ratios(IO_TYPE), ratios(mix), names[mix]) for mix in names]


def _converges(level: str) -> Comparisons:
    def comparisons(trial: Trial) -> list[Evidence | None]:
        runs = trial.measurements.gaps(trial.case, trial.algorithms, level)
        gaps = dict(enumerate(run[:FEW_ITERATIONS].min() for run in runs))
        names = (f"least gap in {FEW_ITERATIONS} iterations", "claimed")
        return [below(gaps, dict.fromkeys(gaps, GAP), names)]

    return comparisons


def _below_the_curve(trial: Trial) -> list[Evidence | None]:
    """At Bilevel's mean latency, between the two undominated values of α on either side of it."""
    bilevel = trial.algorithms.bilevel
    strategies = [bilevel, *trial.algorithms.alphas(trial.case.k).values()]
    ratios = [trial.by_run(strategy, "hotspot_ratio") for strategy in strategies]
    latencies = [trial.by_run(strategy, "latency") for strategy in strategies]
    runs = sorted(set.intersection(*map(set, ratios)))
    if not runs:
        return [None]
    own, *curve = (fmean(latency[run] for run in runs) for latency in latencies)
    if own < min(curve):
        quickest = latencies[1 + int(np.argmin(curve))]
        return [below(latencies[0], quickest, (f"latency: {bilevel}", "the curve from"))]
    # Beyond the curve's end, its last point stands: no α needs more latency than that.
    heat = [fmean(ratio[run] for run in runs) for ratio in ratios[1:]]
    rising = np.lexsort((heat, curve)).tolist()
    front = [p for n, p in enumerate(rising) if all(heat[p] < heat[q] for q in rising[:n])]
    on_curve = {
        run: float(np.interp(own, [curve[p] for p in front], [ratios[1 + p][run] for p in front]))
        for run in runs
    }
    return [below(ratios[0], on_curve, (f"hotspot_ratio: {bilevel}", "the curve there"))]


CLAIMS = (
    Claim(
        "Bilevel is close to Exact (at most 10% above it)",
        lambda preset: (case for case in preset.settings() if case.k == EXACT_K),
        _ordering(("latency", "bilevel", EXACT), ("hotspot_ratio", "bilevel", EXACT), slack=GAP),
        on_latency=True,
    ),
    Claim(
        "Single-level has the lowest latency",
        Preset.settings,
        _ordering(*(("latency", "single_level", other) for other in ("bilevel", "cpu_balance"))),
        on_latency=True,
    ),
    Claim(
        "Single-level leaves more hot-spots than Bilevel",
        Preset.settings,
        _ordering(("hotspot_ratio", "bilevel", "single_level")),
    ),
    Claim(
        "Single-level leaves more hot-spots than CPU-Balance",
        Preset.settings,
        _ordering(("hotspot_ratio", "cpu_balance", "single_level")),
    ),
    Claim(
        "CPU-Balance has the longest latency",
        Preset.settings,
        _ordering(*(("latency", other, "cpu_balance") for other in ("bilevel", "single_level"))),
        on_latency=True,
    ),
    Claim(
        "Bilevel runs faster than both baselines",
        lambda preset: (case for case in preset.settings() if case.k > EXACT_K),  # there it ties
        _ordering(
            *(("cpu_seconds", "bilevel", other) for other in ("single_level", "cpu_balance"))
        ),
    ),
    Claim(
        "Algorithm 1 is far slower than Bilevel (100 times)",
        lambda _: [Case(LOADS[0], EXACT_K)],
        _enumeration_is_slow,
    ),
    Claim(
        "In each mix, Bilevel beats Single-level on hot-spots and CPU-Balance on latency",
        Preset.mixed,
        _ordering(
            ("hotspot_ratio", "bilevel", "single_level"), ("latency", "bilevel", "cpu_balance")
        ),
        on_latency=True,
    ),
    Claim(
        "The I/O-type mix has the fewest hot-spots",
        lambda preset: preset.mixed((IO_TYPE,)),
        _io_type_is_cooler,
    ),
    *(
        Claim(
            f"The {level.lower()}'s gap is below {GAP} in a few ({FEW_ITERATIONS}) iterations",
            lambda preset: preset.mixed((BALANCED,)),
            _converges(level),
        )
        for level in LEVELS
    ),
    Claim("Bilevel lies below Single-level's curve over α", Preset.mixed, _below_the_curve),
)
