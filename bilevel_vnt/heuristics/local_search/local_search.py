"""How long to search on the paper's model, and what the outcome proves."""

import math

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.bounds import hotspot_bound, latency_bound
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.heuristics.local_search.annealer import Annealer, compile_kernels
from bilevel_vnt.heuristics.local_search.enumeration import SelectionEnumeration
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams


class LocalSearch:
    """Local search on the paper's problem, whatever the user has changed. It can be resumed."""

    def __init__(self, task: Task, params: LocalSearchParams = LocalSearchParams()) -> None:
        self.task, self.params = task, params
        with uncharged():
            task.report("loading the search; the first run compiles it")
            compile_kernels(len(task.pod.columns.rack_ids) <= params.max_racks_to_prove)
        task.report("searching")
        self.annealer = Annealer(task.pod, task.seed, task.clock, params)
        self.enumeration = SelectionEnumeration(self.annealer) if self.annealer.provable else None
        self.bound, self.stages = 0.0, 0
        self.exhausted = False  # the plan is the best in every respect, or there is none

    @property
    def intensity(self) -> float:
        return min(self.params.max_intensity, 1 + self.stages / self.params.stages_per_intensity)

    def run(self, effort: int, *, use_all_time: bool = False) -> Result:
        task, annealer = self.task, self.annealer
        if self.enumeration and len(annealer.order) <= self.params.max_vms_to_enumerate:
            if annealer.construct(1):
                annealer.stage(intensity=0.01)  # any plan to beat spares most of the enumeration
            work = (
                max(effort, task.clock.remaining / 2 if use_all_time else 0)
                * self.params.enumeration_work
            )
            self.exhausted = self.enumeration.run(work)
        if self.exhausted:
            return self.result()
        slices = (
            self.params.packing_slices_with_time
            if use_all_time
            else self.params.packing_slices + 2 * effort
        )
        if annealer.best is None and not (
            annealer.construct(self.params.construction_attempts) or annealer.pack(slices)
        ):
            return self.result()
        annealer.stage()

        assert annealer.best is not None
        self.bound, self.stages, idle = latency_bound(task.pod, annealer.best.latency), 1, 0
        while (use_all_time or self.stages < effort) and not (task.clock.expired or self.exhausted):
            task.report(f"search: latency {annealer.best.latency:.6g}, at least {self.bound:.6g}")
            idle = 0 if self.step() else idle + 1
            if idle >= self.params.patience and same_latency(annealer.best.latency, self.bound):
                break
        return self.result()

    def step(self) -> bool:
        """One more stage, for a search that has a plan. True if the plan improved."""
        before = self.annealer.best
        assert before is not None
        # At the bound, annealing can only find fewer migrations, which the enumeration does better.
        at_bound = before.proven and same_latency(before.latency, self.bound)
        self.annealer.stage(1.0 if at_bound else self.intensity)
        if self.enumeration:
            work = self.params.stage_enumeration_work * self.intensity * (4 if at_bound else 1)
            self.exhausted = self.enumeration.run(work, self.bound)
        self.stages += 1
        return self.annealer.best is not before

    def result(self) -> Result:
        best, pod = self.annealer.best, self.task.pod
        if best is None and self.exhausted:
            return Result(leader_bound=math.inf)
        if best is None:
            return Result(notes=["Search found no placement that fits; strategy exact can decide."])
        remapping = self.annealer.remapping
        picked = remapping.picked(pod)
        return Result(
            remapping,
            leader_bound=best.latency if self.exhausted else self.bound,
            follower_bound=best.hotspots if best.proven else hotspot_bound(pod, picked),
            ties_proven=self.exhausted,
            matched=True,
            details={"stages": self.stages, "traces": _traces(self.annealer.latencies, self.bound)},
        )


def _traces(latencies: list[float], bound: float) -> list[dict[str, object]]:
    if len(latencies) < 2:
        return []
    series = {"best plan": latencies, "lower bound": [bound] * len(latencies)}
    return [trace("Search", "stage", "latency", series)]
