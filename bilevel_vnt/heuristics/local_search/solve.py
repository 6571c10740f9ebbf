"""Local search as a strategy runs it. Numba is loaded only when a search starts."""

from typing import TYPE_CHECKING

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.primal_heuristic import Incumbent
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.local_search import LocalSearch


def search(task: Task, effort: int | None = None, *, use_all_time: bool = False) -> Result:
    """`effort` is the number of stages. Without it, a time limit is used to the full."""
    if effort is None:
        shared = max(1, LocalSearchParams().stages_for_all_pods // task.pods)
        effort, use_all_time = (
            shared if task.arrays_suffice else 1,
            task.options.time_limit is not None,
        )
    if task.arrays_suffice:
        return start_local_search(task).run(effort, use_all_time=use_all_time)
    with uncharged():
        from bilevel_vnt.heuristics.local_search.with_rules import SearchWithRules

    return SearchWithRules(task).run(effort, use_all_time=use_all_time)


def start_local_search(task: Task) -> "LocalSearch":
    with uncharged():
        from bilevel_vnt.heuristics.local_search.local_search import LocalSearch

    return LocalSearch(task)


class SearchHeuristic:
    """Local search as the PrimalHeuristic of `exact`, for the paper's model and optimistic ties."""

    def __init__(self, task: Task, wait: int) -> None:
        self.task, self.wait = task, wait
        self.search: LocalSearch | None = None

    @classmethod
    def of(cls, task: Task, *, wait: int = 0) -> "SearchHeuristic | None":
        """It sits out `wait` turns, in which a tiny pod is mostly solved before it would load."""
        return cls(task, wait) if task.arrays_suffice and not task.pessimistic else None

    @property
    def started(self) -> bool:
        return self.search is not None

    @property
    def can_prove(self) -> bool:
        return self.search is not None and self.search.annealer.provable

    def improve(self, bound: float = 0.0) -> Incumbent | None:
        self.wait -= 1
        if self.wait > 0 or self.task.clock.expired:
            return None
        search = self.search
        if search is None:
            self.search = search = start_local_search(self.task)
            search.run(search.params.effort_for_exact)
        else:
            search.bound, spent = max(search.bound, bound), 0.0
            while search.annealer.best and spent < search.params.intensity_per_cut:
                if search.exhausted or self.task.clock.expired:
                    break
                spent += search.intensity
                search.step()
        best = search.annealer.best
        if best is None:
            return None
        bound = best.latency if search.exhausted else search.bound
        return Incumbent(search.annealer.remapping, best.proven, bound, search.exhausted)

    def best_reply(self, remapping: Remapping) -> Remapping | None:
        if self.search is None or not self.can_prove:
            return None
        return self.search.annealer.prove_reply(remapping, self.search.params.enumeration_work)
