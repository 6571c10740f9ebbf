"""Which simulations stand behind the figures, and how many runs each preset gives them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.simulation.scenario import Scenario

EXACT, SEARCH, ALGORITHM_1 = "exact", "search", "enumerate"
EXACT_K = 4
BALANCED, IT_TYPE, IO_TYPE = MIXES = "1:1", "4:1", "1:4"
ALPHA_SHARES = (0.001, 0.01, 0.1, 1, 10)  # of the paper's α = 3 × racks

# The paper states no load, no skew and no first circuits.
LOADS = ("skewed", "even", "light", "crowded")
# With the paper's ranges, I/O fills a large pod long before CPU or memory can be hot. So this load
# is the skewed one on racks with less of those two.
COMPUTE_BOUND, _IT_SHARE = "compute-bound", 0.3
CIRCUITS = ("random", "none")
_LOAD_AND_SKEW = {"skewed": (0.5, 0.1), "light": (0.3, 0.1), "crowded": (0.7, 0.25)}
_LOAD_AND_SKEW[COMPUTE_BOUND] = _LOAD_AND_SKEW["skewed"]
# At these, a few racks of an even pod overflow when demands are redrawn.
_EVEN_LOAD = {4: 0.5, 8: 0.6, 32: 0.75, 128: 0.85}


class Algorithms(NamedTuple):
    """The strategies that stand for the paper's three."""

    name: str
    bilevel: str
    single_level: str
    cpu_balance: str

    @property
    def strategies(self) -> tuple[str, ...]:
        return self[1:]

    @property
    def until_closed(self) -> str:
        """Bilevel, going on past γ1 and γ2, for Fig. 5."""
        return f"{self.bilevel}:selection_gap=0,rounding_gap=0"

    def alphas(self, k: int) -> dict[float, str]:
        """The strategy for each α of Fig. 6."""
        alphas = {float(f"{3 * k * share:.3g}"): share for share in ALPHA_SHARES}
        return {
            alpha: self.single_level + ("" if share == 1 else f":alpha={alpha:g}")
            for alpha, share in alphas.items()
        }


PAPER = Algorithms("paper", "paper-approx", "paper-single-level", "paper-cpu-balance")
OURS = Algorithms("ours", "approx", "single-level", "cpu-balance")
SCALABLE = (*PAPER.strategies, *OURS.strategies, SEARCH)
_WITHOUT_BASELINES = (PAPER.bilevel, OURS.bilevel, SEARCH)


class Case(NamedTuple):
    load: str  # one of LOADS
    k: int
    mix: str = BALANCED
    circuits: str = CIRCUITS[0]

    def design(self, pods: int | None) -> Design:
        it, io = map(float, self.mix.split(":"))
        load, skew = _LOAD_AND_SKEW.get(self.load, (_EVEN_LOAD[self.k], 0.0))
        return Design.of(self.k, pods, load, skew, (it, io))


class Scale(NamedTuple):
    """What is run at one k."""

    runs: int
    steps: int
    audit_limit: float  # seconds for proving a true latency
    loads: tuple[str, ...] = LOADS
    circuits: tuple[str, ...] = CIRCUITS
    mixed_loads: tuple[str, ...] = ()  # these also get the other mixes, and Figs. 5 and 6
    strategies: tuple[str, ...] = SCALABLE
    time_limit: float | None = None


@dataclass(frozen=True)
class Preset:
    scales: dict[int, Scale]  # by k
    drawn_k: int  # of Figs. 4 to 6
    enumerations: int  # runs of Algorithm 1, of one step each
    pods: int | None = 1  # None is the whole fat-tree

    def settings(self) -> Iterator[Case]:
        for k, scale in self.scales.items():
            for load, circuits in product(scale.loads, scale.circuits):
                yield Case(load, k, BALANCED, circuits)

    def mixed(self, mixes: tuple[str, ...] = MIXES) -> Iterator[Case]:
        for k, scale in self.scales.items():
            yield from (Case(load, k, mix) for load, mix in product(scale.mixed_loads, mixes))

    def simulations(self) -> dict[tuple[Case, str], Scale]:
        """For each case and strategy."""
        sizes: dict[tuple[Case, str], Scale] = {}
        for case in (*self.settings(), *self.mixed()):
            strategies = (EXACT,) * (case.k == EXACT_K) + self.scales[case.k].strategies
            sizes |= {(case, strategy): self.scales[case.k] for strategy in strategies}
        for algorithms in (PAPER, OURS):
            for case in self.mixed():
                if (case, algorithms.single_level) in sizes:
                    unaudited = self.scales[case.k]._replace(audit_limit=0)
                    for strategy in algorithms.alphas(case.k).values():
                        sizes.setdefault((case, strategy), unaudited)
            for case in self.mixed((BALANCED,)):
                sizes[case, algorithms.until_closed] = Scale(self.scales[case.k].runs, 1, 0)
        if self.enumerations:
            # It can take hours. Stopping it early only understates how slow it is.
            stopped = Scale(self.enumerations, 1, 0, time_limit=30)
            sizes[Case(LOADS[0], EXACT_K), ALGORITHM_1] = stopped
        return sizes

    def scenario(self, case: Case, scale: Scale, seed: int) -> Scenario:
        scenario = Scenario.of(case.design(self.pods), scale.steps, seed, None, scale.audit_limit)
        share = _IT_SHARE if case.load == COMPUTE_BOUND else 1.0
        return replace(scenario, circuits=case.circuits != "none", it_share=share)


PRESETS = {
    "quick": Preset(
        {4: Scale(10, 1, 2), 8: Scale(5, 1, 2, LOADS[:2], mixed_loads=LOADS[:2])},
        drawn_k=8,
        enumerations=0,
    ),
    "medium": Preset(
        {
            4: Scale(60, 2, 2),
            8: Scale(30, 1, 2, mixed_loads=LOADS),
            32: Scale(8, 1, 4, LOADS[:3], mixed_loads=(*LOADS[:2], COMPUTE_BOUND)),
            # Here each of the paper's LPs takes a minute, so the baselines are left out.
            128: Scale(4, 1, 0, LOADS[:1], CIRCUITS[:1], LOADS[:1], _WITHOUT_BASELINES),
        },
        drawn_k=32,
        enumerations=5,
    ),
    "full": Preset(
        {k: Scale(60, 10, 180, mixed_loads=LOADS + (COMPUTE_BOUND,) * (k > 8)) for k in _EVEN_LOAD},
        drawn_k=128,
        enumerations=60,
        pods=None,
    ),
}
