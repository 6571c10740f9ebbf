"""How long to search on the paper's model, and what the outcome proves."""

import math

from bilevel_vnt.plan.evaluation import same_latency
from bilevel_vnt.strategies.bounds import hotspot_bound, latency_bound
from bilevel_vnt.strategies.result import Result, trace
from bilevel_vnt.strategies.search.exhaustive import MAX_RACKS
from bilevel_vnt.strategies.search.rounds import Rounds
from bilevel_vnt.strategies.search.sweeping import Sweep
from bilevel_vnt.strategies.task import Task

_MAX_VMS_TO_SWEEP = 16
_SWEEP_WORK = 200_000_000  # about a second
_STAGE_SWEEP_WORK = 5_000_000
_ATTEMPTS = 10  # at a first plan by evictions
_PACKING, _PACKING_WITH_TIME = 20, 200  # then by swaps, in slices of about 0.1 s
_PATIENCE = 8  # idle stages, once the latency is at its bound
_MAX_INTENSITY = 16.0


class ArraySearch:
    """A search that can be taken up again."""

    def __init__(self, task: Task) -> None:
        self.task, self.rounds = task, Rounds(task.pod, task.seed, task.clock)
        self.sweep = Sweep(self.rounds) if self.rounds.racks <= MAX_RACKS else None
        self.bound, self.stages = 0.0, 0
        self.swept = False  # the plan is the best in every respect, or there is none

    @property
    def intensity(self) -> float:
        return min(_MAX_INTENSITY, 1 + self.stages / 8)

    def run(self, effort: int, *, use_all_time: bool = False) -> Result:
        task, rounds = self.task, self.rounds
        if self.sweep and len(rounds.order) <= _MAX_VMS_TO_SWEEP:
            if rounds.begin(1):
                rounds.stage(intensity=0.01)  # any plan to beat spares most of the sweep
            work = max(effort, task.clock.remaining / 2 if use_all_time else 0) * _SWEEP_WORK
            self.swept = self.sweep.run(work)
        if self.swept:
            return self.result()
        slices = _PACKING_WITH_TIME if use_all_time else _PACKING + 2 * effort
        if rounds.best is None and not (rounds.begin(_ATTEMPTS) or rounds.pack(slices)):
            return self.result()
        rounds.stage()

        assert rounds.best is not None
        self.bound, self.stages, idle = latency_bound(task.pod, rounds.best.latency), 1, 0
        while (use_all_time or self.stages < effort) and not (task.clock.expired or self.swept):
            task.report(f"search: latency {rounds.best.latency:.6g}, at least {self.bound:.6g}")
            idle = 0 if self.step() else idle + 1
            if idle >= _PATIENCE and same_latency(rounds.best.latency, self.bound):
                break
        return self.result()

    def step(self) -> bool:
        """One more stage, for a search that has a plan. True if the plan improved."""
        before = self.rounds.best
        assert before is not None
        # At the bound, the walk can only find fewer migrations, which the sweep does better.
        at_bound = before.proven and same_latency(before.latency, self.bound)
        self.rounds.stage(1.0 if at_bound else self.intensity)
        if self.sweep:
            work = _STAGE_SWEEP_WORK * self.intensity * (4 if at_bound else 1)
            self.swept = self.sweep.run(work, self.bound)
        self.stages += 1
        return self.rounds.best is not before

    def result(self) -> Result:
        best, pod = self.rounds.best, self.task.pod
        if best is None and self.swept:
            return Result(leader_bound=math.inf)
        if best is None:
            return Result(notes=["Search found no placement that fits; strategy exact can decide."])
        remapping = self.rounds.remapping
        picked = remapping.rack_of != pod.columns.home
        return Result(
            remapping,
            leader_bound=best.latency if self.swept else self.bound,
            follower_bound=best.hotspots if best.proven else hotspot_bound(pod, picked),
            ties_proven=self.swept,
            matched=True,
            details={"stages": self.stages, "traces": _traces(self.rounds.latencies, self.bound)},
        )


def _traces(latencies: list[float], bound: float) -> list[dict[str, object]]:
    if len(latencies) < 2:
        return []
    series = {"best plan": latencies, "lower bound": [bound] * len(latencies)}
    return [trace("Search", "stage", "latency", series)]
