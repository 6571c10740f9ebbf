"""Lines 1–7 of Algorithm 2: a selection for each of N shrunk capacities."""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.result import trace
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.heuristics.lagrangian.knapsacks import Knapsacks
from bilevel_vnt.heuristics.lagrangian.subgradient import Packing, pack

Candidates = Annotated[
    int, msgspec.Meta(ge=1, le=1000, description="N: how many shrunk capacities to try")
]
SelectionGap = Annotated[
    float, msgspec.Meta(ge=0, lt=1, description="γ1: the duality gap at which a rack is done")
]


@dataclass(frozen=True, eq=False)
class Selection:
    picked: Flags
    packings: list[Packing]  # of the racks that had to evict
    value_is_size: bool

    @property
    def gap(self) -> float:
        """1 − ε1 of Eq. 23, on the worst rack."""
        return max((packing.gap for packing in self.packings), default=0.0)

    def trace(self) -> dict[str, Any]:
        """Return the sums over the racks. One that has stopped keeps its last bounds."""
        length = max((len(packing.upper) for packing in self.packings), default=1)
        upper, lower = np.zeros(length), np.zeros(length)
        for packing in self.packings:
            upper += np.pad(packing.upper, (0, length - len(packing.upper)), mode="edge")
            lower += np.pad(packing.lower, (0, length - len(packing.lower)), mode="edge")
        return trace(
            "Upper level: Lagrangian relaxation",
            "subgradient iteration",
            f"{'size' if self.value_is_size else 'value'} of the VMs that stay",
            {"upper bound": upper.tolist(), "lower bound": lower.tolist()},
        )


def select(knapsacks: Knapsacks, shrunk: float, gap: float, clock: Clock) -> Selection:
    """Pick the VMs that migrate. `shrunk` runs from 0, the capacities, to 1, the thresholds."""
    picked, packings = knapsacks.must_leave.copy(), []
    for knapsack in knapsacks.shrunk(shrunk):
        clock.require()
        packings.append(pack(knapsack, gap))
        picked[knapsack.vms] = ~packings[-1].keep
    return Selection(picked, packings, knapsacks.value_is_size)
