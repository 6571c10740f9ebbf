"""What is to be rounded, and the options that steer it."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from bilevel_vnt.formulation.milp import Linear, Milp
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Ints


class RoundingOptions(msgspec.Struct, kw_only=True):
    rounding_gap: Annotated[
        float, msgspec.Meta(ge=0, le=1e6, description="γ2: stop drawing this close to the LP bound")
    ] = 0.1
    draws: Annotated[int, msgspec.Meta(ge=1, description="M: the most draws for one LP")] = 50
    descent: Annotated[
        bool, msgspec.Meta(description="improve the best draw by moving single VMs")
    ] = True


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the cost of `milp`, and then `tie`.

    `milp` starts with the program's rows and columns, in their order; rows may be lifted.
    """

    program: Program
    milp: Milp
    tie: Linear

    @property
    def objective(self) -> Linear:
        return Linear(self.milp.cost, self.milp.offset)

    @property
    def open_vms(self) -> Ints:
        """The VMs that may still end up on another rack than their own."""
        program = self.program
        return np.flatnonzero(program.movable & (self.milp.lower[program.stays] < 0.5))
