"""The high-point relaxation: the rows of both levels, less the choices that were cut off."""

from collections.abc import Iterable, Sequence

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp, Row, no_good_cut


class HighPointRelaxation:
    """It lets the leader pick the reply too, so its optimum bounds the bilevel one."""

    def __init__(self, compiled: CompiledModel, backend: Backend, clock: Clock) -> None:
        self._backend, self._clock, self._bounds = backend, clock, compiled.high_point
        self.open = open_choices(compiled)
        self.can_cut = bool(_countable(compiled.high_point, self.open).all())
        columns = self.open if self.can_cut else self.open[:0]
        self.whole, self._bits = _in_bits(compiled.high_point, columns)
        self._lean, _ = _in_bits(compiled.without_hotspots, columns)
        self._cuts: dict[bytes, Row] = {}

    def cut_off(self, choice: Floats) -> None:
        """Add a no-good cut. A choice with a continuous or unbounded part cannot be cut off."""
        if not self.can_cut:
            return
        milp, binary = self._bounds, self._bounds.binary[self.open]
        digits = [
            int(choice[column] - milp.lower[column]) >> place & 1
            for column in self.open[~binary]
            for place in range(int(milp.upper[column] - milp.lower[column]).bit_length())
        ]
        bits = np.concatenate([choice[self.open[binary]], digits]).round() + 0.0
        self._cuts[bits.tobytes()] = no_good_cut(self._bits, bits)

    def solve(
        self,
        objective: Linear,
        rows: Sequence[Row] = (),
        *,
        hotspots: bool = False,
        nodes: int | None = None,
    ) -> Solution:
        """Minimise the objective. `hotspots` keeps the costly rows that count them."""
        milp = (self.whole if hotspots else self._lean).with_rows([*self._cuts.values(), *rows])
        return self._backend.solve(milp.minimising(objective), self._clock, nodes=nodes)


def selection_cuts(compiled: CompiledModel, selections: Iterable[Flags]) -> list[Row]:
    """Return no-good cuts on `stays` alone, for those selections that the model can express."""
    present = compiled.stays != NO_COLUMN
    return [
        no_good_cut(compiled.stays[present], 1.0 - picked[present])
        for picked in selections
        if not picked[~present].any()
    ]


def open_choices(compiled: CompiledModel) -> Ints:
    """Return the linking columns that are not fixed."""
    milp, linking = compiled.high_point, compiled.linking
    return linking[milp.lower[linking] < milp.upper[linking]]


def require_countable(compiled: CompiledModel, strategy: str) -> None:
    columns = open_choices(compiled)
    if len(uncountable := columns[~_countable(compiled.high_point, columns)]):
        raise UnsupportedError(
            f"strategy {strategy} goes through the leader's choices one by one, so the leader's "
            f"variable {compiled.variables[uncountable[0]].name}, which the follower's constraints "
            "use, must be an integer with bounds; strategies search, pao-pccg and pao-fa take it"
        )


def _countable(milp: Milp, columns: Ints) -> Flags:
    return milp.integer[columns] & np.isfinite(milp.upper[columns] - milp.lower[columns])


def _in_bits(milp: Milp, columns: Ints) -> tuple[Milp, Ints]:
    """Spell the columns in binaries: themselves, or new digits for wider integers."""
    binary = milp.binary[columns]
    bits = [columns[binary]]
    for column in columns[~binary]:
        least = milp.lower[column]
        milp, digits = milp.with_columns(int(milp.upper[column] - least).bit_length())
        weights = [1.0, *-(2.0 ** np.arange(len(digits)))]
        milp = milp.with_rows([Row([column, *digits], weights, least, least)])
        bits.append(digits)
    return milp, np.concatenate(bits)
