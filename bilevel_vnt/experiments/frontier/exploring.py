"""One pod's frontier: from the whole model, and on a larger pod from growing parts of it first."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.bounds import latency_bound
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import import_notes
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.plan import PodPlan
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.epsilon_constraint import EpsilonConstraint
from bilevel_vnt.experiments.frontier.pod_frontier import ANY, Candidate, PodFrontier
from bilevel_vnt.heuristics.cooling import cooler_remappings
from bilevel_vnt.heuristics.neighbourhood import by_promise, moved_by, widened
from bilevel_vnt.scheduling.under_rules import overtime, schedule_for
from bilevel_vnt.size_limits import LIMITS

_SHARE_OF_SEARCH = 0.95  # of the time; the rest is for the schedules
_FIRST_POOL = 8  # VMs beyond those that the fastest known remapping moves


def explore(task: Task, bilevel: PodPlan | None, slowest: float) -> PodFrontier:
    """As much of the pod's frontier as the task's clock allows, starting from its bilevel plan.

    `slowest` is the latency of the instance's bilevel plan. Being faster than it gains little.
    """
    known = PodFrontier(model_changed=task.changes is not None)
    if bilevel is not None and bilevel.status.has_remapping:
        start = Candidate.of(task.pod, remapping_of(task.pod, bilevel))
        known.add(replace(start, variables=bilevel.variables))
    try:
        _explore(task.subtask(task.clock.share(_SHARE_OF_SEARCH)), known, slowest)
    except OutOfTimeError:
        pass
    except SolverError as error:  # what was found before stays true
        known.notes.append(f"Failed: {error}")
    known.notes += task.model_notes
    said = {*known.notes, *import_notes(task.pod)}
    own = [] if bilevel is None else bilevel.notes
    known.notes += [f"Bilevel plan: {note}" for note in own if note not in said]
    clock = overtime(task)
    known.candidates = [
        replace(each, schedule=schedule_for(task, each.remapping, clock))
        for each in known.candidates
    ]
    return known


def _explore(task: Task, known: PodFrontier, slowest: float) -> None:
    allowed = np.ones(len(task.pod.columns.vm_ids), dtype=bool)
    if task.changes is not None:
        allowed = task.changes.movable
    whole_fits = task.estimated_rows() <= LIMITS.solvable_rows
    if not whole_fits:
        known.notes.append("The pod is too large for the whole model, which the proofs need.")

    if allowed.sum() > LIMITS.tiny_vms or not whole_fits:
        early = task.clock.share(0.5 if whole_fits else 1.0)
        hints = _from_arrays(task.subtask(early.share(0.9)), known, slowest)
        pools = list(_pools(task, hints, allowed))
        for left, pool in zip(range(len(pools), 0, -1), pools, strict=True):
            try:
                EpsilonConstraint(task.subtask(early.share(1 / left)), known, pool).run()
            except OutOfTimeError:
                break
    if whole_fits:
        EpsilonConstraint(task, known).run()


def _from_arrays(task: Task, known: PodFrontier, slowest: float) -> list[Remapping]:
    """Good remappings, fastest first. For a changed model they only suggest which VMs to free."""
    pod, start = task.pod, known.fastest(ANY)
    if start is None:
        return []
    task.report("cooling hot-spots one by one")
    remappings = [start.remapping, *cooler_remappings(pod, start.remapping, task.clock, slowest)]
    if not known.model_changed:
        known.prove(ANY, latency_bound(PlacementRules.none(pod), start.latency))
        for remapping in remappings:
            known.add(Candidate.of(pod, remapping))
    return remappings


def _pools(task: Task, hints: list[Remapping], allowed: Flags) -> Iterator[Flags]:
    """Sets of VMs to free, each twice the one before, short of them all."""
    queue, needed = by_promise(task.pod, hints), moved_by(task.pod, hints[:1])
    queue, size = queue[allowed[queue]], int(needed.sum()) + _FIRST_POOL
    while size < len(queue) and not task.clock.expired:
        pool = widened(needed, queue, size - int(needed.sum()))
        if task.estimated_rows(pool) > LIMITS.solvable_rows:
            return
        yield pool
        size *= 2
