"""One pod's frontier: from the whole model, and on a larger pod from growing parts of it first."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.bounds import latency_bound
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.columns import Flags, Ints
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.plan import PodPlan
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.epsilon_constraint import EpsilonConstraint
from bilevel_vnt.experiments.frontier.pod_frontier import ANY, Candidate, PodFrontier
from bilevel_vnt.heuristics.cooling import cooler_remappings

MAX_ROWS = 100_000  # of any model; a solver finds nothing in a larger one, and is slow to stop
_SMALL_POD = 16  # VMs
_FIRST_POOL = 8  # VMs beyond those that the fastest known remapping moves


def explore(task: Task, bilevel: PodPlan | None, slowest: float) -> PodFrontier:
    """As much of the pod's frontier as the task's clock allows, starting from its bilevel plan.

    `slowest` is the latency of the instance's bilevel plan. Being faster than it gains little.
    """
    known = PodFrontier(model_changed=not task.arrays_suffice)
    if bilevel is not None and bilevel.status.has_remapping:
        start = Candidate.of(task.pod, remapping_of(task.pod, bilevel))
        known.add(replace(start, variables=bilevel.variables))
    try:
        _explore(task, known, slowest)
    except OutOfTimeError:
        pass
    except SolverError as error:  # what was found before stays true
        known.notes.append(f"Failed: {error}")
    known.notes += task.model_notes
    return known


def _explore(task: Task, known: PodFrontier, slowest: float) -> None:
    allowed = np.ones(len(task.pod.columns.vm_ids), dtype=bool)
    if task.user_model is not None:
        allowed = task.compiled().movable
    whole_fits = task.source.estimated_rows(allowed) <= MAX_ROWS
    if not whole_fits:
        known.notes.append("The pod is too large for the whole model, which the proofs need.")

    if allowed.sum() > _SMALL_POD or not whole_fits:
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
    order = _by_promise(task, hints)
    order = order[allowed[order]]
    needed = int((hints[0].picked(task.pod)).sum()) if hints else 0
    size = needed + _FIRST_POOL
    while size < len(order) and not task.clock.expired:
        pool = np.isin(np.arange(len(allowed)), order[:size])
        if task.source.estimated_rows(pool) > MAX_ROWS:
            return
        yield pool
        size *= 2


def _by_promise(task: Task, hints: list[Remapping]) -> Ints:
    """The VMs that the hints move, then the small ones on overloaded and on hot racks."""
    c, now = task.pod.columns, evaluate(task.pod, current_state(task.pod))
    first_moved = np.full(len(c.vm_ids), math.inf)
    for position, hint in reversed(list(enumerate(hints))):
        first_moved[hint.rack_of != c.home] = position
    fitting, cool = (~flags[c.home].any(axis=1) for flags in (now.overloaded, now.hot))
    return np.lexsort((c.size, cool, fitting, first_moved))
