"""Solving for several aims in order, each without harm to those before it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import tied_with
from bilevel_vnt.matrix.milp import Linear, Milp, Row


@dataclass(frozen=True, eq=False)
class InOrder:
    values: Floats | None = None
    bound: float = -math.inf  # on the first aim; infinite on proof that there is no point
    proven: bool = False  # every aim is at its optimum


def minimise_in_order(
    milp: Milp,
    aims: Sequence[Linear],
    backend: Backend,
    clock: Clock,
    *,
    start: Floats | None = None,
    nodes: int | Sequence[int | None] | None = None,
    share: float = 1.0,
    tidy: Callable[[Floats], Floats] = lambda values: values,
    keep: Callable[[Linear, float], Row] = Linear.no_worse_than,
    on_turn: Callable[[int], None] = lambda _: None,
) -> InOrder:
    """Minimise each aim in turn, for as long as there is time.

    Args:
        milp: The rows and bounds.
        aims: The most important first.
        backend: The solver.
        clock: For all aims together.
        start: A point of `milp`, which is kept unless the solver finds a better one.
        nodes: The node limit of every solve, or of each aim's.
        share: Of the time left, for each aim but the last.
        tidy: It is applied to each point that the solver finds.
        keep: It gives the row that holds an aim at the value that it has reached.
        on_turn: It is told each aim's number as its turn begins.
    """
    values, bound, proven = start, -math.inf, True
    for turn, aim in enumerate(aims):
        on_turn(turn)
        own_clock = clock.share(share) if share < 1 and turn + 1 < len(aims) else clock
        most = nodes[turn] if isinstance(nodes, Sequence) else nodes
        found = backend.solve(milp.minimising(aim), own_clock, start=values, nodes=most)
        found.require_bounded()
        bound, proven = found.bound if turn == 0 else bound, proven and found.optimal
        reached = -math.inf
        if found.values is not None and (
            values is None or found.objective <= tied_with(aim.at(values))
        ):
            values, reached = tidy(found.values), found.objective
        if values is None:
            return InOrder(bound=bound)
        reached = max(reached, aim.at(values))
        if turn + 1 < len(aims):
            milp = milp.with_rows([keep(aim, reached)])
    return InOrder(values, bound, proven)


def loose_on(leader: Linear) -> Callable[[Linear, float], Row]:
    """Return a `keep` under which this aim's values tie as latencies do."""
    return lambda aim, value: (
        aim.at_most(tied_with(value)) if aim is leader else aim.no_worse_than(value)
    )
