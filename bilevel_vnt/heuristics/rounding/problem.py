"""What is to be rounded, and the options that steer it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.model.changes import lifted_rows


class DrawOptions(msgspec.Struct, kw_only=True):
    rounding_gap: Annotated[
        float, msgspec.Meta(ge=0, le=1e6, description="γ2: stop drawing this close to the LP bound")
    ] = 0.1
    draws: Annotated[int, msgspec.Meta(ge=1, description="M: the most draws for one LP")] = 50


class RoundingOptions(DrawOptions, kw_only=True):
    descent: Annotated[
        bool, msgspec.Meta(description="improve the best draw by moving single VMs")
    ] = True


@dataclass(frozen=True)
class RoundingParams:
    lp_share: float = 0.7
    """Of the time left, so that some remains for the draws."""
    most_noise: float = 2.0
    """How many VMs disregard the LP in the last draw. In the first, none does."""
    most_descents: int = 4
    most_passes: int = 10
    """Over all VMs, in one descent."""
    descent_moves: int = 3_000
    """VMs × racks, for all descents but the first."""
    nodes: int = 200
    """The node limit of a MILP that stands in for the draws."""


@dataclass(frozen=True, eq=False)
class RoundingProblem:
    """Minimise the cost of `milp`, and then `tie`.

    `milp` starts with the compiled model's rows and columns, in their order; a row may be free.
    """

    compiled: CompiledModel
    milp: Milp
    tie: Linear

    @property
    def objective(self) -> Linear:
        return Linear(self.milp.cost, self.milp.offset)

    @cached_property
    def fabric(self) -> Columns:
        """The pod with the ports that the model goes by."""
        return lifted_rows(self.compiled.model)[0].relax_fabric(self.compiled.pod).columns

    @property
    def open_vms(self) -> Ints:
        """The VMs that may still end up on another rack than their own."""
        compiled = self.compiled
        return np.flatnonzero(compiled.movable & (self.milp.lower[compiled.stays] < 0.5))
