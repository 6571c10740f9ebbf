"""Picks `exact` or `search` for each pod by its size, proves the reply where it can, and ends."""

from dataclasses import dataclass

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.heuristics.local_search.solve import search
from bilevel_vnt.strategies import exact


@dataclass(frozen=True)
class AutoParams:
    small: int = 120 * 10**2
    """VMs × racks² up to which `exact` goes first: an 8-ray pod, with room to spare."""
    medium: int = 250 * 16**2
    """The same under a changed model, given `patient_seconds` for the pod."""
    patient_seconds: float = 60.0
    proven_racks: int = 64
    """Up to this size, every pod's reply is proven."""
    racks_in_all: int = 512
    """So is a larger pod's, under a time limit or if all pods together are about this small."""
    exact_rounds: int = 40
    """Without a time limit, `exact` stops after so many rounds, which the pods share."""
    fewest_rounds: int = 10
    round_nodes: int = 2_000
    exact_seconds: float = 20.0
    """In place of those rounds, where only a MILP can solve the follower."""
    fewest_seconds: float = 5.0


_PARAMS = AutoParams()


def solve(task: Task) -> Result:
    c, limited = task.pod.columns, task.options.time_limit is not None
    patient = limited and task.clock.remaining >= _PARAMS.patient_seconds
    most = _PARAMS.medium if patient and not task.rules.complete else _PARAMS.small
    if task.pessimistic and not task.rules.complete:
        return _exact(task)
    first, second = _exact_if_it_can, _search
    if len(c.vm_ids) * len(c.rack_ids) ** 2 > most:
        first, second = second, first
    result = first(task)
    if result.remapping is None and not result.infeasible:
        other = second(task)
        return other if other.remapping is not None or other.infeasible else result
    return result


def _exact_if_it_can(task: Task) -> Result:
    try:
        return _exact(task)
    except UnsupportedError as refusal:
        if task.arrays_suffice:
            raise
        return Result(notes=[f"{refusal}."])


def _exact(task: Task) -> Result:
    if task.options.time_limit is not None:
        result, stopped = exact.solve(task), ""
    elif task.rules.complete and not task.pessimistic:
        rounds = max(_PARAMS.exact_rounds // task.pods, _PARAMS.fewest_rounds)
        result = exact.solve(task, max_rounds=rounds, round_nodes=_PARAMS.round_nodes)
        stopped = f"{rounds} rounds" if result.details.get("rounds", 0) >= rounds else ""
    else:
        seconds = max(_PARAMS.exact_seconds / task.pods, _PARAMS.fewest_seconds)
        result = exact.solve(task.subtask(clock := task.clock.share(at_most=seconds)))
        stopped = f"{seconds:.0f} s" if clock.expired else ""
    if stopped and not (task.clock.expired or result.ties_proven or result.infeasible):
        result.notes.append(f"auto stopped exact after {stopped}; a time limit gives it more.")
    result.delegate = "exact"
    return result


def _search(task: Task) -> Result:
    racks = len(task.pod.columns.rack_ids)
    small = racks <= _PARAMS.proven_racks or racks * task.pods <= _PARAMS.racks_in_all
    result = search(task, prove=small or task.pessimistic or task.options.time_limit is not None)
    result.delegate = "search"
    return result
