"""Local search at work between the rounds of `exact`."""

from typing import TYPE_CHECKING

from bilevel_vnt.bilevel.primal_heuristic import Incumbent
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.starting import enumerate_small_pod, start_local_search

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

_PARAMS = LocalSearchParams()


class SearchHeuristic:
    """A PrimalHeuristic for rules on the placement and optimistic ties."""

    def __init__(self, task: Task, wait: int) -> None:
        self.task, self.wait = task, wait
        self.search: LocalSearch | None = None
        self.enumerated: Result | None = None

    @classmethod
    def of(cls, task: Task, *, wait: int = 0) -> "SearchHeuristic | None":
        """It sits out `wait` turns."""
        return cls(task, wait) if task.rules.complete and not task.pessimistic else None

    @property
    def can_prove(self) -> bool:
        return self.search is not None and self.search.prove

    def result(self) -> Result:
        return self.enumerated or (Result() if self.search is None else self.search.result())

    def improve(self, bound: float = 0.0) -> Incumbent | None:
        self.wait -= 1
        if self.wait > 0 or self.task.clock.expired:
            return None
        if self.search is None:
            self.enumerated = enumerate_small_pod(self.task) if self.task.arrays_suffice else None
            if self.enumerated is not None:
                remapping, bound = self.enumerated.remapping, self.enumerated.leader_bound
                return None if remapping is None else Incumbent(remapping, True, bound, final=True)
            self.search = start_local_search(self.task, prove=True)
            self.search.run(_PARAMS.effort_for_exact)
        elif self.search.best is not None:
            self.search.bound = max(self.search.bound, bound)
            for _ in range(_PARAMS.stages_per_cut):
                if not self.search.exhausted:
                    self.search.stage()
        search, best = self.search, self.search.best
        if best is None:
            return None
        return Incumbent(
            search.annealer.remapping(best), best.proven, search.bound, search.exhausted
        )

    def best_reply(self, remapping: Remapping) -> Remapping | None:
        return self.search.best_reply(remapping) if self.search and self.can_prove else None
