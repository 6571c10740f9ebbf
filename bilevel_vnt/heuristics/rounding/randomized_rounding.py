"""Algorithm 5: solve the LP, draw until a remapping is close to its bound, and keep the best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.result import trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.heuristics.rounding.descent import Descent, is_better
from bilevel_vnt.heuristics.rounding.problem import RoundingOptions, RoundingParams, RoundingProblem
from bilevel_vnt.heuristics.rounding.relaxation import relax
from bilevel_vnt.heuristics.rounding.row_evaluator import RowEvaluator
from bilevel_vnt.heuristics.rounding.sampler import PlacementSampler
from bilevel_vnt.matrix.row_groups import without_costly_routing


@dataclass(eq=False)
class RoundingResult:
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


class RandomizedRounding:
    def __init__(
        self,
        task: Task,
        problem: RoundingProblem,
        options: RoundingOptions,
        params: RoundingParams = RoundingParams(),
    ) -> None:
        self.params, self.by_arrays = params, task.changes is None
        self.task, self.problem, self.options = task, problem, options
        self.found = RoundingResult()
        self._best: tuple[Remapping, Floats] | None = None  # with its scores
        self._starts: list[tuple[Remapping, Floats]] = []  # for the descent

    @cached_property
    def evaluator(self) -> RowEvaluator:
        return RowEvaluator(self.problem, count_all_ports=self.by_arrays)

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.task.pod, self.evaluator)

    def run(self, start: Remapping | None = None) -> RoundingResult:
        """Solve the LP, draw, and descend from the best draws. `start` competes with them."""
        task, found = self.task, self.found
        lp = relax(self.problem, task.backend, task.clock.share(self.params.lp_share))
        found.bound = found.lp_bound = lp.bound
        if lp.infeasible:
            return found
        found.lp_value = lp.objective if math.isfinite(lp.bound) else None
        self._draw(self._staying() if lp.values is None else lp.values)
        if start is not None:
            self._consider(start)
        self._descend()
        if self._best is None and not task.clock.expired:
            self._ask_solver()
            self._descend()
        return found

    def _staying(self) -> Floats:
        """Return odds to use without an LP: a VM stays if it can, and else goes anywhere."""
        vms, values = self.evaluator.vms, np.zeros(self.problem.milp.width)
        values[self.problem.compiled.place[vms, self.evaluator.home[vms]]] = 1.0
        return values

    def _draw(self, lp: Floats) -> None:
        found, options = self.found, self.options
        sampler, seen = PlacementSampler(self.problem, self.evaluator, lp, self.task.seed), set()
        for draw in range(options.draws):
            room, noise = sampler.room.copy(), self.params.most_noise * draw / options.draws
            rack_of = sampler.placement(room, noise=noise, certain_first=draw % 2 == 0)
            fitting = [] if rack_of is None else list(self._pairings(sampler, rack_of, room))
            for remapping in fitting:
                key = (
                    remapping.rack_of[self.evaluator.vms].tobytes(),
                    remapping.pairing.pairs.tobytes(),
                )
                if key not in seen:
                    seen.add(key)
                    self._consider(remapping)
            found.fitting_draws += bool(fitting)
            found.by_draw.append(found.objective)
            if found.gap == 0 or found.gap < options.rounding_gap or self.task.clock.expired:
                break

    def _pairings(
        self, sampler: PlacementSampler, rack_of: Ints, room: Floats
    ) -> Iterator[Remapping]:
        """Yield cool circuits, and drawn ones where the user's changes may prefer them."""
        matched = with_cool_pairing(self.task.pod, rack_of)
        if self.evaluator.permits(matched):
            yield matched
        if not self.by_arrays and (drawn := sampler.pairing(room)) is not None:
            yield Remapping(rack_of, drawn)

    def _descend(self) -> None:
        """Descend from the best draws, even those that break a row; from fewer on a large pod."""
        starts = sorted(self._starts, key=lambda start: tuple(start[1]))
        moves = self.evaluator.may_move.size
        count = (
            min(self.params.most_descents, 1 + self.params.descent_moves // (1 + moves))
            if self.options.descent
            else 0
        )
        for start, _ in starts[:count]:
            self._consider(self.descent.run(start, self.task.clock))
        self._starts.clear()

    def _ask_solver(self) -> None:
        """Branch and bound, first without the costly rows. It is for when no draw was any good."""
        problem, task, found = self.problem, self.task, self.found
        found.used_milp = True
        lean = without_costly_routing(problem.compiled, problem.milp)
        worth_routing = (
            lean is not problem.milp and Traits(task, problem.compiled.movable).quick_model
        )
        for milp in [lean, problem.milp] if worth_routing else [lean]:
            solved = task.backend.solve(milp, task.clock, nodes=self.params.nodes)
            found.bound = max(found.bound, solved.bound)
            if solved.values is not None:
                whole = solved.values if milp is problem.milp else None
                self._consider(problem.compiled.remapping(solved.values), whole)
            if solved.values is None or self._best is not None:
                return

    def _consider(self, remapping: Remapping, values: Floats | None = None) -> None:
        """Keep it if it is the best so far. Under a changed model, a solver checks it first."""
        scores = self.descent.scores(remapping)
        self._starts.append((remapping, scores))
        if (scores[0] > 0 and values is None) or not self._improves(scores):
            return
        if self.by_arrays:
            after = evaluate(self.task.pod, remapping)
            values = self.evaluator.values(remapping, after.hot[:, 1:]) if after.fits else None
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
        task, milp = self.task, self.problem.compiled.fixed_to(self.problem.milp, remapping)
        return task.exact_backend.solve(milp, task.clock).values
