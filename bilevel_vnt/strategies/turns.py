"""The leader's methods as they take turns on one pod, and what they have found between them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo

if TYPE_CHECKING:
    from bilevel_vnt.bilevel.cutting_planes import CuttingPlanes
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

_WORK_PER_SECOND = 1e9  # of implicit enumeration
_ENUMERATION_SHARE = 0.9  # of the time left. The rest is for a bound, should it not finish.
_TRIAL_WORK = 1e9  # on a pod of few VMs, whose first plans are far from the best
_ROUNDS_PER_TURN = 4
_STAGES_PER_TURN = 12  # on 8 racks they take about as long as those rounds


@dataclass(frozen=True)
class Effort:
    """What a strategy lets its methods spend, within the time limit."""

    work: float = 1e12
    """Implicit enumeration gives up where it would need more."""
    stages: int = 6
    """The stages of the search's first turn."""
    use_all_time: bool = False
    """Whether that turn goes on until the time limit."""
    prove: bool = True
    """Whether the search proves its replies."""
    rounds: float = math.inf
    """The rounds of the cuts, in all their turns."""
    nodes: int | None = None
    """The node limit of each round."""


class Turns:
    def __init__(self, task: Task, traits: Traits, effort: Effort) -> None:
        self.task, self.traits, self.effort = task, traits, effort
        self.result = Result()
        self.best: Reply | None = None
        self._search: LocalSearch | None = None
        self._cuts: CuttingPlanes | None = None
        self._cuts_ended = False
        self._enumerated: object = None  # what was known when enumeration last gave up

    @property
    def are_over(self) -> bool:
        return self.result.ties_proven or self.result.infeasible or self.task.clock.expired

    @property
    def rounds_are_left(self) -> bool:
        done = 0 if self._cuts is None else len(self._cuts.history)
        return done < self.effort.rounds and not self._cuts_ended

    @property
    def _known(self) -> object:
        return self.best and self.best.rank, self.result.leader_bound

    def enumerate(self) -> None:
        """Try implicit enumeration, unless it has given up with this very plan and bound."""
        with uncharged():
            from bilevel_vnt.bilevel.refutation.implicit_enumeration import (
                EnumerationParams,
                ImplicitEnumeration,
            )

        if self._enumerated == self._known:
            return
        task = self.task.subtask(self.task.clock.share(_ENUMERATION_SHARE))
        work = min(self.effort.work, _WORK_PER_SECOND * task.clock.remaining)
        params = EnumerationParams(work)
        if self._enumerated is None and self.traits.few_vms:
            params = replace(params, trial_work=min(_TRIAL_WORK, work / 2))
        method = ImplicitEnumeration(task, params)
        proven = self.best if self.best is not None and self.best.proven else None
        self._take(method.run(proven, self.result.leader_bound), method.best)
        self._enumerated = self._known

    def search(self) -> None:
        """Start the local search, or give it a few more stages."""
        if self._search is None:
            with uncharged():
                from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

            self._search = LocalSearch(self.task, prove=self.effort.prove)
            self._search.run(self.effort.stages, use_all_time=self.effort.use_all_time)
        elif self._search.best is not None:
            self._search.bound = max(self._search.bound, self.result.leader_bound)
            for _ in range(_STAGES_PER_TURN):
                self._search.stage()
        self._take(self._search.result(), self._search.reply())

    def cut(self, rounds: float = _ROUNDS_PER_TURN, *, alone: bool = False) -> None:
        """Run the cuts for some rounds. `alone` leaves every reply to the back end."""
        if not self.rounds_are_left:
            return
        self._cuts_ended = True  # unless they stop only for the end of their turn
        with suppress(*[OutOfTimeError] * (self.best is not None)):
            cuts = self._cuts = self._cuts or self._new_cuts(alone=alone)
            last = min(len(cuts.history) + rounds, self.effort.rounds)
            self._take(cuts.run(self.best, self.result.leader_bound, last), cuts.best)
            self._cuts_ended = len(cuts.history) < last

    def _new_cuts(self, *, alone: bool) -> CuttingPlanes:
        with uncharged():
            load_pyomo()
            from bilevel_vnt.bilevel.cutting_planes import CuttingPlaneParams, CuttingPlanes

        traits = self.traits
        # Only a MILP breaks a tie by the hot-spots where the follower has another aim.
        on_the_model = alone or traits.cheap_model or not traits.follower_counts_hotspots
        deviations = traits.quick_model if alone else traits.cheap_model
        params = CuttingPlaneParams(on_the_model, deviations, round_nodes=self.effort.nodes)
        return CuttingPlanes(self.task, params)

    def _take(self, result: Result, reply: Reply | None) -> None:
        """Keep the better plan and the higher bound."""
        before, kept = self.result, result
        stands = self.best is not None and (reply is self.best or self.best.beats(reply))
        if stands and not (result.infeasible or result.ties_proven):
            kept = before
        else:
            self.best = reply
        details = before.details | result.details
        traces = [*before.details.get("traces", []), *result.details.get("traces", [])]
        if "traces" in details:
            details["traces"] = list({trace["title"]: trace for trace in traces}.values())
        self.result = replace(
            kept,
            leader_bound=max(before.leader_bound, result.leader_bound),
            ties_proven=result.ties_proven,
            notes=kept.notes or (before.notes if self.best is None else []),
            details=details,
        )
