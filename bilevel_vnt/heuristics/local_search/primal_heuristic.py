"""Local search at work between the rounds of the cutting planes."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from bilevel_vnt.bilevel.primal_heuristic import Incumbent
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

_PARAMS = LocalSearchParams()


class SearchHeuristic:
    """A PrimalHeuristic. It sits out `wait` turns, and then tries `enumerate` before any search."""

    def __init__(
        self,
        task: Task,
        enumerate: Callable[[], Result | None],
        make_search: Callable[[], "LocalSearch"] | None,
        wait: int = 0,
    ) -> None:
        self.task, self.enumerate, self.make_search, self.wait = task, enumerate, make_search, wait
        self.enumerated: Result | None = None
        self.search: LocalSearch | None = None

    @property
    def can_prove(self) -> bool:
        """Whether its replies settle all that the leader ranks by, the hot-spots too."""
        changes = self.task.changes
        counts = changes is None or (changes.minimises_hotspots and len(changes.linking) == 0)
        return self.search is not None and self.search.prove and counts

    def result(self) -> Result:
        return self.enumerated or (Result() if self.search is None else self.search.result())

    def improve(self, bound: float = -math.inf) -> Incumbent | None:
        self.wait -= 1
        if self.wait > 0 or self.task.clock.expired:
            return None
        if self.search is None:
            if (optimum := self.enumerate()) is not None:
                self.enumerated = optimum
                return self._final(optimum)
            if self.make_search is None:
                return None
            self.search = self.make_search()
            self.search.run(_PARAMS.effort_for_exact)
        elif self.search.best is not None:
            self.search.bound = max(self.search.bound, bound)
            for _ in range(_PARAMS.stages_per_cut):
                if not self.search.exhausted:
                    self.search.stage()
        reply = self.search.reply()
        return Incumbent(reply, self.search.bound, self.search.exhausted) if reply else None

    def _final(self, optimum: Result) -> Incumbent | None:
        if optimum.remapping is None or not (reply := self.task.evaluator.reply(optimum.remapping)):
            return None
        proven = replace(reply, bound=reply.cost, proven=True)
        return Incumbent(proven, optimum.leader_bound, final=True)

    def best_reply(self, remapping: Remapping) -> Reply | None:
        return self.search.best_reply(remapping) if self.search and self.can_prove else None
