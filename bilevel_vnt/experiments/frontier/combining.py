"""From the pods' frontiers to the instance's: the largest latency, the summed hot-spots."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np

from bilevel_vnt.data.assembly import combine, describe
from bilevel_vnt.data.checking import find_faults
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import PodPlan, Status
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.pod_frontier import Candidate, PodFrontier
from bilevel_vnt.experiments.frontier.record import Frontier, Proof

STRATEGY = "frontier"
MAX_RECORDS = 1_000_000  # moves, racks, circuits and hot-spots in all points: about 150 MB of JSON

Choice = tuple[Candidate, ...]  # one for each pod


def assemble_frontier(instance: Instance, found: Sequence[PodFrontier]) -> Frontier:
    if not all(pod.candidates for pod in found):
        infeasible = any(pod.infeasible for pod in found)
        status = Status.INFEASIBLE if infeasible else Status.UNKNOWN
        return Frontier(instance=instance.name, status=status, complete=infeasible)
    pods, choices = list(instance.pods.values()), _non_dominated(found)

    @cache  # a pod's plan is shared by all the points that use it
    def pod_plan(position: int, candidate: Candidate) -> PodPlan:
        return _checked(pods[position], candidate, found[position].model_changed)

    shown = _within_memory(choices, len(instance.columns.rack_ids))
    complete = len(shown) == len(choices) and _is_complete(found, choices)
    frontier = Frontier(
        instance=instance.name,
        status=Status.FEASIBLE,
        complete=complete,
        ties_proven=complete and all(pod.ties_proven for pod in found),
        hotspots_bound=int(_fewest_possible(found, math.inf)),
        proofs=[_proof(found, choice) for choice in shown],
        points=[
            combine(instance.name, STRATEGY, [pod_plan(*each) for each in enumerate(choice)], 0.0)
            for choice in shown
        ],
    )
    if len(shown) < len(choices):
        frontier.notes.append(
            f"Of {len(choices):,} points found, {len(shown):,} are kept, since each holds a whole "
            "plan. The frontier of a single pod has them all."
        )
    return frontier


def _non_dominated(found: Sequence[PodFrontier]) -> list[Choice]:
    """At each latency, every pod takes its best remapping that is fast enough."""
    choices: list[Choice] = []
    for latency in sorted({each.latency for pod in found for each in pod.candidates}):
        choice = tuple(filter(None, (pod.best_within(latency) for pod in found)))
        if len(choice) == len(found) and (not choices or _hot(choice) < _hot(choices[-1])):
            choices.append(choice)
    return choices


def _latency(choice: Choice) -> float:
    return max(each.latency for each in choice)


def _hot(choice: Choice) -> int:
    return sum(each.hotspots for each in choice)


def _fewest_possible(found: Sequence[PodFrontier], latency: float, *, below: bool = False) -> float:
    return sum(pod.fewest_possible(latency, strictly_below=below) for pod in found)


def _is_complete(found: Sequence[PodFrontier], choices: list[Choice]) -> bool:
    """Nothing is faster than the first point, nor cooler than a point until the next one."""
    ends = [_latency(choice) for choice in choices]
    bounds = [_fewest_possible(found, end, below=True) for end in ends]
    bounds.append(_fewest_possible(found, math.inf))
    return all(b >= hot for b, hot in zip(bounds, [math.inf, *map(_hot, choices)], strict=True))


def _proof(found: Sequence[PodFrontier], choice: Choice) -> Proof:
    latency, hotspots = _latency(choice), _hot(choice)
    if _fewest_possible(found, latency, below=True) > hotspots:
        return Proof(_fewest_possible(found, latency) >= hotspots, latency)
    floors = sorted({0.0, *(floor for pod in found for floor in pod.floors.values())})
    first = bisect_left(floors, True, key=lambda at: _fewest_possible(found, at) <= hotspots)
    return Proof(False, floors[first])


def _within_memory(choices: list[Choice], racks: int) -> list[Choice]:
    """Both ends, and points spread evenly between them."""
    records = 3 * racks + _hot(choices[0]) + 3 * sum(each.migrations for each in choices[-1])
    count = min(len(choices), max(2, MAX_RECORDS // records))
    return [choices[round(at)] for at in np.linspace(0, len(choices) - 1, count)]


def _checked(pod: Instance, candidate: Candidate, model_changed: bool) -> PodPlan:
    plan = describe(pod, candidate.remapping, STRATEGY)
    if faults := find_faults(pod, plan, capacities=not model_changed):
        raise SolverError(f"a point of the frontier is wrong: {'; '.join(faults[:5])}")
    plan.model_changed, plan.variables = model_changed, candidate.variables
    plan.schedule = candidate.schedule
    return plan
