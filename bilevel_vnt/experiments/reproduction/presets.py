"""Which simulations stand behind the figures, and how many runs each preset gives them."""

from dataclasses import dataclass
from typing import NamedTuple

from bilevel_vnt.experiments.generator.design import Design

EXACT, BILEVEL, SINGLE_LEVEL, CPU_BALANCE = "exact", "approx", "single-level", "cpu-balance"
SEARCH, ALGORITHM_1 = "search", "enumerate"
UNTIL_CLOSED = "approx:selection_gap=0,rounding_gap=0"  # goes on past γ1 and γ2, for Fig. 5
SCALABLE = (SEARCH, BILEVEL, SINGLE_LEVEL, CPU_BALANCE)

LOADS = ("skewed", "even")
BALANCED, IT_TYPE, IO_TYPE = "1:1", "4:1", "1:4"
MIXES = (BALANCED, IT_TYPE, IO_TYPE)
EXACT_K = 4
ALPHA_SHARES = (0.001, 0.01, 0.1, 1)  # of the paper's α = 3 × racks
# The paper states no load. At these, a few racks of an even pod overflow when demands are redrawn.
_EVEN_LOAD = {4: 0.5, 8: 0.6, 32: 0.75, 128: 0.85}


class Case(NamedTuple):
    load: str  # one of LOADS
    k: int
    mix: str = BALANCED

    def design(self, pods: int | None) -> Design:
        it, io = map(float, self.mix.split(":"))
        load, skew = (_EVEN_LOAD[self.k], 0.0) if self.load == "even" else (None, None)
        return Design.of(self.k, pods, load, skew, (it, io))

    @property
    def alphas(self) -> dict[float, str]:
        """The strategy for each α of Fig. 6."""
        alphas = {float(f"{3 * self.k * share:.3g}"): share for share in ALPHA_SHARES}
        return {
            alpha: SINGLE_LEVEL if share == 1 else f"{SINGLE_LEVEL}:alpha={alpha:g}"
            for alpha, share in alphas.items()
        }


class Size(NamedTuple):
    runs: int
    steps: int


@dataclass(frozen=True)
class Preset:
    scales: dict[int, Size]  # by k: Fig. 3 and Table V
    mixes_k: int  # Fig. 4
    convergence_k: int  # Fig. 5
    tradeoff_k: int  # Fig. 6
    enumerations: int  # runs of Algorithm 1, of one step each
    pods: int | None = 1  # None is the whole fat-tree

    def simulations(self) -> dict[tuple[Case, str], Size]:
        """For each case and strategy."""
        sizes: dict[tuple[Case, str], Size] = {}
        for load in LOADS:
            for k, size in self.scales.items():
                strategies = (EXACT, *SCALABLE) if k == EXACT_K else SCALABLE
                sizes |= {(Case(load, k), strategy): size for strategy in strategies}
            for mix in MIXES:
                mixed, traded = Case(load, self.mixes_k, mix), Case(load, self.tradeoff_k, mix)
                sizes |= {(mixed, strategy): self.scales[mixed.k] for strategy in SCALABLE}
                for strategy in (*SCALABLE, *traded.alphas.values()):
                    sizes[traded, strategy] = self.scales[traded.k]
            converging = Case(load, self.convergence_k)
            sizes[converging, UNTIL_CLOSED] = Size(self.scales[converging.k].runs, 1)
        if self.enumerations:
            sizes[Case(LOADS[0], EXACT_K), ALGORITHM_1] = Size(self.enumerations, 1)
        return sizes


PRESETS = {
    "quick": Preset(
        {4: Size(10, 2), 8: Size(6, 2), 32: Size(3, 1)},
        mixes_k=8,
        convergence_k=32,
        tradeoff_k=8,
        enumerations=0,
    ),
    "medium": Preset(
        {4: Size(60, 3), 8: Size(60, 3), 32: Size(20, 2), 128: Size(10, 1)},
        mixes_k=128,
        convergence_k=128,
        tradeoff_k=128,
        enumerations=1,
    ),
    "full": Preset(
        dict.fromkeys(_EVEN_LOAD, Size(60, 10)),
        mixes_k=128,
        convergence_k=128,
        tradeoff_k=128,
        enumerations=60,
        pods=None,
    ),
}
