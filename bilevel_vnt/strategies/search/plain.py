"""How long to search on the paper's model, and what the outcome proves."""

import math

from bilevel_vnt.plan.evaluation import same_latency
from bilevel_vnt.strategies.bounds import hotspot_bound, latency_bound
from bilevel_vnt.strategies.result import Result, trace
from bilevel_vnt.strategies.search.exhaustive import MAX_RACKS
from bilevel_vnt.strategies.search.rounds import Rounds
from bilevel_vnt.strategies.task import Task

_MAX_VMS_TO_SWEEP = 16
_SWEEP_WORK = 200_000_000  # about a second
_ATTEMPTS = 10  # at a first plan by evictions
_PACKING, _PACKING_WITH_TIME = 20, 200  # then by swaps, in slices of about 0.1 s
_PATIENCE = 8  # idle stages, once the latency is at its bound
_MAX_INTENSITY = 16.0


def search_arrays(task: Task, effort: int, *, use_all_time: bool) -> Result:
    pod, vms = task.pod, len(task.pod.columns.vm_ids)
    rounds = Rounds(pod, task.seed, task.clock)
    if vms <= _MAX_VMS_TO_SWEEP and rounds.racks <= MAX_RACKS:
        if rounds.begin(1):
            rounds.stage(intensity=0.01)  # any plan to beat spares most of the sweep
        work = max(effort, task.clock.remaining / 2 if use_all_time else 0) * _SWEEP_WORK
        if rounds.sweep(work):
            return _proven(rounds)
    slices = _PACKING_WITH_TIME if use_all_time else _PACKING + 2 * effort
    if rounds.best is None and not (rounds.begin(_ATTEMPTS) or rounds.pack(slices)):
        return Result(notes=["Search found no placement that fits; strategy exact can decide."])
    rounds.stage()

    assert rounds.best is not None
    bound, stages, idle = latency_bound(pod, rounds.best.latency), 1, 0
    while (use_all_time or stages < effort) and not task.clock.expired:
        task.report(f"search: latency {rounds.best.latency:.6g}, at least {bound:.6g}")
        idle = 0 if rounds.stage(min(_MAX_INTENSITY, 1 + stages / 8)) else idle + 1
        stages += 1
        if idle >= _PATIENCE and same_latency(rounds.best.latency, bound):
            break

    best, remapping = rounds.best, rounds.remapping
    picked = remapping.rack_of != pod.columns.home
    return Result(
        remapping,
        leader_bound=bound,
        follower_bound=best.hotspots if best.proven else hotspot_bound(pod, picked),
        matched=True,
        details={"stages": stages, "traces": _traces(rounds.latencies, bound)},
    )


def _proven(rounds: Rounds) -> Result:
    if rounds.best is None:
        return Result(leader_bound=math.inf)
    best = rounds.best
    return Result(rounds.remapping, best.latency, best.hotspots, ties_proven=True, matched=True)


def _traces(latencies: list[float], bound: float) -> list[dict[str, object]]:
    if len(latencies) < 2:
        return []
    series = {"best plan": latencies, "lower bound": [bound] * len(latencies)}
    return [trace("Search", "stage", "latency", series)]
