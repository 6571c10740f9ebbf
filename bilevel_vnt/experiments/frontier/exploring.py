"""One pod's frontier: from the whole model, and on a larger pod from growing parts of it first."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.bounds import latency_bound
from bilevel_vnt.bilevel.methods import Method, Traits, applicable
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.assembly import import_notes
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.plan import PodPlan
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.epsilon_constraint import EpsilonConstraint
from bilevel_vnt.experiments.frontier.pod_frontier import ANY, Candidate, PodFrontier
from bilevel_vnt.heuristics.cooling import cooler_remappings
from bilevel_vnt.heuristics.neighbourhood import by_promise, moved_by, widened
from bilevel_vnt.scheduling.under_rules import overtime, schedule_for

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
        clock = task.clock.share(_SHARE_OF_SEARCH)
        next(applicable(METHODS, Traits(task))).run(task.subtask(clock), known, slowest)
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


def _by_whole_model(task: Task, known: PodFrontier, _: float) -> None:
    EpsilonConstraint(task, known).run()


def _by_pools_then_whole_model(task: Task, known: PodFrontier, slowest: float) -> None:
    _by_pools(task.subtask(task.clock.share(0.5)), known, slowest)
    _by_whole_model(task, known, slowest)


def _by_pools_alone(task: Task, known: PodFrontier, slowest: float) -> None:
    known.notes.append("The pod is too large for the whole model, which the proofs need.")
    _by_pools(task, known, slowest)


METHODS: tuple[Method[Callable[[Task, PodFrontier, float], None]], ...] = (
    Method("whole model", _by_whole_model, lambda t: t.cheap_model),
    Method("pools, then whole model", _by_pools_then_whole_model, lambda t: t.solvable_model),
    Method("pools", _by_pools_alone),
)


def _by_pools(task: Task, known: PodFrontier, slowest: float) -> None:
    hints = _from_arrays(task.subtask(task.clock.share(0.9)), known, slowest)
    pools = list(_pools(task, hints))
    with suppress(OutOfTimeError):
        for left, pool in zip(range(len(pools), 0, -1), pools, strict=True):
            EpsilonConstraint(task.subtask(task.clock.share(1 / left)), known, pool).run()


def _from_arrays(task: Task, known: PodFrontier, slowest: float) -> list[Remapping]:
    """Return good remappings, fastest first. One that breaks a rule only suggests VMs to free."""
    pod, start = task.pod, known.fastest(ANY)
    if start is None:
        return []
    task.report("cooling hot-spots one by one")
    known.prove(ANY, latency_bound(task.rules, start.latency))
    remappings = [start.remapping]
    for remapping in cooler_remappings(pod, start.remapping, task.clock, slowest):
        remappings.append(remapping)
        if (variables := task.evaluator.added_variables(remapping)) is not None:
            known.add(replace(Candidate.of(pod, remapping), variables=variables))
    return remappings


def _pools(task: Task, hints: list[Remapping]) -> Iterator[Flags]:
    """Sets of VMs to free, each twice the one before, short of them all."""
    queue, needed = by_promise(task.pod, hints), moved_by(task.pod, hints[:1])
    queue, size = queue[~task.rules.pinned[queue]], int(needed.sum()) + _FIRST_POOL
    while size < len(queue) and not task.clock.expired:
        pool = widened(needed, queue, size - int(needed.sum()))
        if not Traits(task, pool).solvable_model:
            return
        yield pool
        size *= 2
