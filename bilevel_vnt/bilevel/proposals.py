"""The true follower's replies to the choices that a solver proposes, and what they prove."""

import math
from collections.abc import Callable
from dataclasses import replace

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.cutting_planes import CuttingPlanes
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.high_point import HighPointRelaxation, open_choices
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import just_below, reaches
from bilevel_vnt.errors import UnsupportedError

SOLVER_SHARE = 0.9  # of the time; the rest is for the follower's reply
_GRACE = 1.0  # seconds for the reply to a choice that the solver held when it was stopped
_NEIGHBOURS = 20


def require_small(task: Task, solver: str, is_small: Callable[[Traits], bool]) -> None:
    """Refuse, before building it, a model that PAO could never hold."""
    if not is_small(traits := Traits(task)):
        raise UnsupportedError(
            f"the model of pod {task.pod.columns.rack_pods[0]!r} would have about "
            f"{traits.rows:,} rows, far more than {solver} can hold; use strategy exact or search"
        )


class Proposals:
    """The leader's choices that an outside solver has proposed, and the best plan among them."""

    def __init__(self, task: Task) -> None:
        self.task, self.follower = task, Follower(task, on_the_model=True)
        self.compiled = compiled = task.compiled()
        self.open = open_choices(compiled)
        self.best: Reply | None = None
        self._tried: set[bytes] = set()
        self._untried = HighPointRelaxation(compiled, task.backend, task.clock)
        self._unsettled = HighPointRelaxation(compiled, task.backend, task.clock)

    def key(self, choice: Floats) -> bytes:
        return (choice[self.open] + 0.0).tobytes()

    def check(self, choice: Floats) -> None:
        """Let the true follower reply to a choice, and keep the best plan."""
        if self.key(choice) in self._tried:
            return
        self._tried.add(self.key(choice))
        self._untried.cut_off(choice)
        chosen = self.compiled.picked(choice), self.compiled.choice_in(choice)
        answer = self.follower.answer(*chosen)
        if answer.reply is None and self.best is None and self.task.clock.expired:
            with ignoring_ctrl_c():
                answer = self.follower.answer(*chosen, budget=Budget(Clock(_GRACE)))
        if answer.conclusive:
            self._unsettled.cut_off(choice)
        if answer.reply is not None and answer.reply.beats(self.best):
            self.best = answer.reply

    def check_nearest(self, point: Floats) -> float:
        """Try the choices with a placement, the nearest to a point first, until one has a reply.

        Returns infinity if that proves there is none, and otherwise no bound.
        """
        milp = self.compiled.high_point
        binaries = self.open[milp.binary[self.open]]
        distance = self.compiled.total(binaries, 1 - 2 * point[binaries])
        for _ in range(_NEIGHBOURS):
            nearest = self._untried.solve(distance, hotspots=True)
            if nearest.values is None:
                return self.bound() if nearest.infeasible else -math.inf
            self.check(nearest.values[: milp.width])
            if self.best is not None:
                break
        return -math.inf

    def has_no_plan(self) -> bool:
        """Tell whether the rows of both levels contradict each other."""
        anything = self.compiled.high_point.minimising(self.compiled.total([]))
        return self.task.backend.solve(anything, self.task.clock.share(0.2)).infeasible

    def bound(self) -> float:
        """Return a bound that owes nothing to the solver: no open choice can beat it."""
        leader = self.compiled.leader_objective
        best = self.best.value if self.best is not None and self.best.proven else math.inf
        better = [leader.at_most(just_below(best))] if math.isfinite(best) else []
        return min(best, self._unsettled.solve(leader, better, hotspots=True).bound)

    def result(self, bound: float = -math.inf) -> Result:
        """Return the best plan. If its value is proven, the cuts settle the leader's ties."""
        best = self.best
        if best is None:
            return Result(leader_bound=bound)
        if self._unsettled.can_cut and best.proven and reaches(bound, best.value):
            return replace(CuttingPlanes(self.task).run(best, bound), details={})
        return self.follower.keeping_circuits(best).as_result(bound)
