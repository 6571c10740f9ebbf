"""Algorithm 2 and the two baselines, each of which rounds an LP by Algorithm 5."""

import math
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.evaluation import Evaluation, Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.heuristics.as_published.relaxation import Relaxation, RelaxationParams, routes
from bilevel_vnt.heuristics.as_published.rounding import Draws
from bilevel_vnt.heuristics.as_published.selection import select
from bilevel_vnt.heuristics.lagrangian.selections import Selection
from bilevel_vnt.heuristics.repair import nearest_allowed
from bilevel_vnt.heuristics.rounding.randomized_rounding import RoundingResult

_NO_FIT = "No draw fitted the racks, so a MILP placed the VMs."


@dataclass(frozen=True)
class AlgorithmParams:
    most_routes: int = 40_000
    """Repair: a later candidate is skipped if its VMs' links have more routes than this."""


def require_the_papers_model(task: Task, strategy: str) -> None:
    if task.pod.columns.has_narrow_circuits or not task.pod.columns.pairs_all_racks:
        raise UnsupportedError(
            f"strategy paper-{strategy} is the paper's algorithm for the paper's fabric, so it "
            f"cannot follow optical_ports or circuit_bandwidth; these can: {strategy}, auto, "
            "exact, search"
        )
    if task.changes is not None:
        raise UnsupportedError(
            f"strategy paper-{strategy} is the paper's algorithm for the paper's model, so it "
            f"cannot follow a changed one; these can: {strategy}, auto, exact, search"
        )


def approximate(task: Task) -> Result:
    """Run Algorithm 2: answer N selections, and keep the first of the lowest latency."""
    pod, options = task.pod, task.strategy_options
    best, lowest, selections = None, math.inf, []
    answered = skipped = 0
    with suppress(OutOfTimeError):
        for number in range(options.candidates):
            task.report(f"candidate {number + 1} of {options.candidates}")
            shrunk = number / max(1, options.candidates - 1)
            selections.append(select(pod, shrunk, options.selection_gap, task.clock))
            picked = selections[-1].picked
            if best is not None and _linear_routes(pod, picked) > AlgorithmParams.most_routes:
                skipped += 1
                continue
            remapping, rounded = _reply(task, picked)
            if remapping is None or best is not None:
                task.clock.require()  # its LP or its draws were cut short
            answered += 1
            # Repair: line 33 of Algorithm 5 takes the new circuits, where Eq. 16 has the old.
            if remapping is not None and (latency := evaluate(pod, remapping).latency) < lowest:
                best, lowest = (remapping, rounded, selections[-1]), latency
    if best is None and task.clock.expired:
        return Result(notes=["The time ran out before any selection had a reply."])
    if best is None:
        return _widened(task, selections[0])
    result = _as_result(*best)
    if left_out := options.candidates - answered:
        why = "their LPs are too large" if left_out == skipped else "the time ran out"
        result.notes.append(f"{left_out} of {options.candidates} candidates were left out: {why}.")
    return result


def _as_result(remapping: Remapping, rounded: RoundingResult, selection: Selection) -> Result:
    traces = [selection.trace(), rounded.trace("Lower level: randomized rounding", "hot-spots")]
    details = {"selection_gap": selection.gap, **rounded.details(), "traces": traces}
    return Result(remapping, follower_bound=rounded.bound, details=details, circuits_stand=True)


def _linear_routes(pod: Instance, picked: Flags) -> int:
    c = pod.columns
    return len(c.rack_ids) * int((picked[c.source] != picked[c.target]).sum())


def _reply(task: Task, picked: Flags) -> tuple[Remapping | None, RoundingResult]:
    """Return the follower's reply by Algorithm 5."""
    relaxation = Relaxation(task.pod, picked, must_leave=True)
    hot = relaxation.add_hotspots()
    lp = task.backend.solve(relaxation.minimising((hot, 1.0)), task.clock)
    if not lp.optimal:
        return None, RoundingResult()
    draws = Draws(task, relaxation, replace(lp, bound=math.ceil(lp.bound - 1e-6)))
    return draws.run(lambda after: after.hotspots), draws.found


def _widened(task: Task, selection: Selection) -> Result:
    """Repair: Eq. 17 ignores where the evicted VMs can go, so no selection may have a reply."""
    repair = nearest_allowed(task, selection.picked)
    if repair.remapping is None:
        return Result(leader_bound=math.inf if repair.infeasible else -math.inf)
    remapping, rounded = _reply(task, repair.remapping.picked(task.pod))
    result = _as_result(remapping or repair.remapping, rounded, selection)
    result.notes.append(
        "No Lagrangian selection had a reply, so the nearest that has one was taken."
    )
    if remapping is None:
        result.notes.append(_NO_FIT)
        result.circuits_stand = False
    return result


def round_baseline(
    task: Task,
    relax: Callable[[Relaxation], Solution],
    objective: Callable[[Evaluation], float],
    queue: Callable[[Instance, Flags], Ints],
) -> Result:
    """Relax and round a baseline. `queue` ranks the VMs, given those that must leave."""
    evicted = select(task.pod, 0.0, 0.0, task.clock).picked
    movable = _movable(task.pod, evicted, queue(task.pod, evicted))
    relaxation = Relaxation(task.pod, movable, must_leave=False)
    remapping, notes = None, []
    details: dict[str, Any] = {"movable": int(movable.sum())}
    if (lp := relax(relaxation)).values is not None:
        draws = Draws(task, relaxation, lp)
        remapping = draws.run(objective)
        details |= draws.found.details()
    if not movable.all():
        notes.append(f"Only {movable.sum():,} of {len(movable):,} VMs were free to move.")
    if remapping is not None:
        return Result(remapping, notes=notes, details=details, circuits_stand=True)
    repair = nearest_allowed(task, evicted)
    bound = math.inf if repair.infeasible else -math.inf
    return Result(repair.remapping, bound, notes=[_NO_FIT] if repair.remapping else [])


def _movable(pod: Instance, evicted: Flags, queue: Ints) -> Flags:
    """Repair: on a large pod the LP over all VMs is out of reach, so only some may move."""

    def first(count: int) -> Flags:
        return evicted | np.isin(np.arange(len(evicted)), queue[:count])

    def size(count: int) -> int:
        return routes(pod, first(count)) + count * len(pod.columns.rack_ids)

    most = RelaxationParams.most_routes
    if size(0) > most:  # the LP leaves out the links between moving VMs already
        return first(int(evicted.sum()))
    return first(bisect_right(range(1, len(queue) + 1), most, key=size))
