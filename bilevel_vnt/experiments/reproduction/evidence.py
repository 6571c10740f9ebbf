"""One inequality between two means, judged by the 95% interval of its margin."""

from statistics import fmean
from typing import NamedTuple

from scipy.special import stdtrit

from bilevel_vnt.experiments.simulation.results import estimate, with_interval

ByRun = dict[int, float]
FEWEST_RUNS = 4
FEWEST_EQUAL_RUNS = 6  # whole numbers of hot-spots agree by chance; this many do so in 3%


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

    def holds_among(self, settings: int) -> bool:
        """At 95% for so many settings together (Bonferroni), as one in 40 holds by chance."""
        wider = stdtrit(self.runs - 1, 1 - 0.025 / settings) / stdtrit(self.runs - 1, 0.975)
        return bool(self.decided and self.strength > wider)


def below(
    lower: ByRun, higher: ByRun, names: tuple[str, str], *, factor: float = 1.0, ties: bool = False
) -> Evidence | None:
    """Whether `lower` is below `factor` × `higher`, run by run, as both met the same demands."""
    runs = sorted(lower.keys() & higher.keys())
    mean, ci95, _ = estimate(factor * higher[run] - lower[run] for run in runs)
    if mean is None:
        return None
    first, second = (with_interval(fmean(v[run] for run in runs), None) for v in (lower, higher))
    holds = mean >= 0 if ties else mean > 0
    if ci95:
        decided = len(runs) >= FEWEST_RUNS and abs(mean) > ci95
    else:
        decided = len(runs) >= FEWEST_EQUAL_RUNS and (holds or mean < 0)
    return Evidence(
        holds=holds,
        decided=decided,
        runs=len(runs),
        margin=mean,
        ci95=ci95,
        figures=f"{names[0]} {first}, {names[1]} {second}, margin {with_interval(mean, ci95)}",
    )
