"""One inequality between two means, judged by the 95% interval of its margin."""

from statistics import fmean
from typing import NamedTuple

from bilevel_vnt.experiments.simulation.results import estimate, with_interval

ByRun = dict[int, float]
FEWEST_RUNS = 4  # fewer agree by chance too often, as hot-spots are whole numbers


class Evidence(NamedTuple):
    """`margin` is above 0 where the claim holds. It is `decided` if its interval leaves out 0."""

    holds: bool
    decided: bool
    runs: int
    margin: float
    ci95: float | None
    figures: str

    @property
    def strength(self) -> float:
        """The margin in half-widths of its interval."""
        if not self.ci95 or self.runs < FEWEST_RUNS:
            return self.decided * (1e9 if self.holds else -1e9)
        return self.margin / self.ci95


def below(
    lower: ByRun, higher: ByRun, names: tuple[str, str], *, factor: float = 1.0, ties: bool = False
) -> Evidence | None:
    """Whether `lower` is below `factor` × `higher`, run by run, as both met the same demands."""
    runs = sorted(lower.keys() & higher.keys())
    mean, ci95, _ = estimate(factor * higher[run] - lower[run] for run in runs)
    if mean is None:
        return None
    first, second = (with_interval(fmean(v[run] for run in runs), None) for v in (lower, higher))
    return Evidence(
        holds=mean >= 0 if ties else mean > 0,
        decided=len(runs) >= FEWEST_RUNS and (ci95 == 0 or abs(mean) > (ci95 or 0)),
        runs=len(runs),
        margin=mean,
        ci95=ci95,
        figures=f"{names[0]} {first}, {names[1]} {second}, margin {with_interval(mean, ci95)}",
    )
