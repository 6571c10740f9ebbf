"""The high-point relaxation, less the leader's choices that have been tried."""

from bilevel_vnt.backends.base import Backend, Solution
from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.milp import Linear, Row, differs_from
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Floats
from bilevel_vnt.strategies.choices import in_bits, open_choices


class Master:
    def __init__(self, program: Program, backend: Backend, clock: Clock) -> None:
        self.backend, self.clock = backend, clock
        choices = open_choices(program, "exact")
        self._whole, self._bits = in_bits(program.high_point, choices)
        self._lean, _ = in_bits(program.without_hotspots, choices)
        self._cuts: dict[bytes, Row] = {}

    def rule_out(self, values: Floats) -> None:
        """Cut off the choice in a point of this problem."""
        choice = values[self._bits] > 0.5
        self._cuts[choice.tobytes()] = differs_from(self._bits, choice.astype(float))

    def solve(
        self,
        objective: Linear,
        rows: list[Row],
        *,
        hotspots: bool = False,
        nodes: int | None = None,
    ) -> Solution:
        """`hotspots` keeps the rows that count them, which most of the solver's time goes to."""
        milp = (self._whole if hotspots else self._lean).with_rows([*self._cuts.values(), *rows])
        return self.backend.solve(milp.minimising(objective), self.clock, nodes=nodes)
