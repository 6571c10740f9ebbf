"""Algorithm 5: solve the LP, draw until a remapping is close to its bound, and keep the best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_vnt.instance.columns import Floats, Ints
from bilevel_vnt.plan.evaluation import Remapping, evaluate
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.strategies.families import BRANCHING_ROWS, without_costly_routing
from bilevel_vnt.strategies.replies import reaches
from bilevel_vnt.strategies.result import trace
from bilevel_vnt.strategies.rounding.descent import Descent, is_better
from bilevel_vnt.strategies.rounding.drawing import Lottery
from bilevel_vnt.strategies.rounding.problem import Problem, RoundingOptions
from bilevel_vnt.strategies.rounding.relaxation import relax
from bilevel_vnt.strategies.rounding.sheet import Sheet
from bilevel_vnt.strategies.task import Task

NODES = 200  # for a MILP that stands in for the draws
_MOST_NOISE = 2.0  # VMs that disregard the LP in the last draw
_MOST_DESCENTS = 4
_DESCENT_MOVES = 3_000  # VMs × racks, for all but the first
_LP_SHARE = 0.7  # of the time left, so that some remains to draw


@dataclass(eq=False)
class Rounded:
    """The best remapping found, as the values of the problem's columns, and how it went."""

    values: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    lp_bound: float = -math.inf  # `bound`, before any MILP raised it
    lp_value: float | None = None  # before it was rounded up
    by_draw: list[float] = field(default_factory=list)  # the best objective so far
    fitting_draws: int = 0
    used_milp: bool = False

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf

    @property
    def gap(self) -> float:
        """ε2 − 1 of Eq. 25; infinite above a bound of 0."""
        if reaches(self.bound, self.objective):
            return 0.0 if self.values is not None else math.inf
        finite = self.bound != 0 and math.isfinite(self.bound)
        return (self.objective - self.bound) / abs(self.bound) if finite else math.inf

    def trace(self, title: str, y_label: str, sign: float = 1.0) -> dict[str, Any]:
        series = {
            "best draw": [sign * best for best in self.by_draw],
            "LP bound": [sign * self.lp_bound] * len(self.by_draw),
        }
        return trace(title, "draw", y_label, series)

    def details(self, sign: float = 1.0) -> dict[str, Any]:
        return {
            "lp_value": None if self.lp_value is None else sign * self.lp_value + 0.0,
            "rounding_gap": self.gap if math.isfinite(self.gap) else None,
            "draws": len(self.by_draw),
            "fitting_draws": self.fitting_draws,
            "used_milp": self.used_milp,
        }


class Rounder:
    def __init__(self, task: Task, problem: Problem, options: RoundingOptions) -> None:
        self.task, self.problem, self.options = task, problem, options
        self.found = Rounded()
        self._best: tuple[Remapping, Floats] | None = None  # with its scores
        self._starts: list[tuple[Remapping, Floats]] = []  # for the descent

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.problem, count_all_ports=not self.task.changed)

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.task.pod, self.sheet)

    def run(self, start: Remapping | None = None, rival: Remapping | None = None) -> Rounded:
        """`start` competes with the draws. So does `rival`, mended if it breaks a row."""
        task, found = self.task, self.found
        lp = relax(self.problem, task.backend, task.clock.share(_LP_SHARE))
        found.bound = found.lp_bound = lp.bound
        if lp.infeasible:
            return found
        found.lp_value = lp.objective if math.isfinite(lp.bound) else None
        self._draw(self._staying() if lp.values is None else lp.values)
        if start is not None:
            self._consider(start)
        if rival is not None:
            self._consider(self.descent.run(rival, task.clock))
        self._descend()
        if self._best is None and not task.clock.expired:
            self._ask_solver()
            self._descend()
        return found

    def _staying(self) -> Floats:
        """In place of an LP that ran out of time: a VM stays if it can, and else goes anywhere."""
        vms, values = self.sheet.vms, np.zeros(self.problem.milp.width)
        values[self.problem.program.place[vms, self.sheet.home[vms]]] = 1.0
        return values

    def _draw(self, lp: Floats) -> None:
        found, options = self.found, self.options
        lottery, seen = Lottery(self.problem, self.sheet, lp, self.task.seed), set()
        for draw in range(options.draws):
            room, noise = lottery.room.copy(), _MOST_NOISE * draw / options.draws
            rack_of = lottery.placement(room, noise=noise, certain_first=draw % 2 == 0)
            fitting = [] if rack_of is None else list(self._pairings(lottery, rack_of, room))
            for remapping in fitting:
                key = remapping.rack_of[self.sheet.vms].tobytes(), remapping.partner.tobytes()
                if key not in seen:
                    seen.add(key)
                    self._consider(remapping)
            found.fitting_draws += bool(fitting)
            found.by_draw.append(found.objective)
            if found.gap == 0 or found.gap < options.rounding_gap or self.task.clock.expired:
                break

    def _pairings(self, lottery: Lottery, rack_of: Ints, room: Floats) -> Iterator[Remapping]:
        """No draw of circuits beats matching, unless the user's rules or objective say so."""
        matched = Remapping(rack_of, best_pairing(self.task.pod, rack_of))
        if self.sheet.permits(matched):
            yield matched
        if self.task.changed and (partner := lottery.pairing(room)) is not None:
            yield Remapping(rack_of, partner)

    def _descend(self) -> None:
        """From the best draws, be they in breach of a row; from fewer as the problem grows."""
        starts = sorted(self._starts, key=lambda start: tuple(start[1]))
        moves = self.sheet.may_move.size
        count = (
            min(_MOST_DESCENTS, 1 + _DESCENT_MOVES // (1 + moves)) if self.options.descent else 0
        )
        for start, _ in starts[:count]:
            self._consider(self.descent.run(start, self.task.clock))
        self._starts.clear()

    def _ask_solver(self) -> None:
        """No draw was any good: branch and bound, first without the costly rows."""
        problem, task, found = self.problem, self.task, self.found
        found.used_milp = True
        lean = without_costly_routing(problem.program, problem.milp)
        worth_routing = lean is not problem.milp and len(lean.row_lower) <= BRANCHING_ROWS
        for milp in [lean, problem.milp] if worth_routing else [lean]:
            solved = task.backend.solve(milp, task.clock, nodes=NODES)
            found.bound = max(found.bound, solved.bound)
            if solved.values is not None:
                whole = solved.values if milp is problem.milp else None
                self._consider(problem.program.remapping(solved.values), whole)
            if solved.values is None or self._best is not None:
                return

    def _consider(self, remapping: Remapping, values: Floats | None = None) -> None:
        """Keep it if it is the best so far. Under a changed model, a solver has the last word."""
        scores = self.descent.scores(remapping)
        self._starts.append((remapping, scores))
        if (scores[0] > 0 and values is None) or not self._improves(scores):
            return
        if not self.task.changed:
            after = evaluate(self.task.pod, remapping)
            values = self.sheet.values(remapping, after.hot[:, 1:]) if after.fits else None
        elif values is None:
            values = self._completed(remapping)
        if values is not None:
            scores = np.array([0.0, self.problem.objective.at(values), scores[2]])
            if self._improves(scores):
                self._best = remapping, scores
                self.found.values, self.found.objective = values, float(scores[1])

    def _improves(self, scores: Floats) -> bool:
        return self._best is None or is_better(scores, self._best[1])

    def _completed(self, remapping: Remapping) -> Floats | None:
        program, task = self.problem.program, self.task
        milp = program.placing(self.problem.milp, remapping.rack_of)
        milp = program.pairing(milp, remapping.partner)
        return task.exact_backend.solve(milp, task.clock).values
