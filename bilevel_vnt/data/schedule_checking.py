"""Replaying a schedule step by step. It shares no code with the scheduler."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bilevel_vnt.data.assembly import longest_duration
from bilevel_vnt.data.columns import Flags, sum_by
from bilevel_vnt.data.held_resources import held_resources
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Migration, Plan, PodPlan
from bilevel_vnt.data.tolerances import same_latency, tolerated


def duration_faults(plan: Plan) -> Iterator[str]:
    true = longest_duration(plan.pods) if plan.status.has_remapping else None
    if not _same(plan.duration, true):
        yield f"duration is given as {plan.duration}, but that of its pods' schedules is {true}"


def schedule_faults(
    pod: Instance,
    plan: PodPlan,
    further: Sequence[str] = (),
    allowed: Callable[[], Flags] | None = None,
) -> Iterator[str]:
    """For a plan whose migrations are right. `further` and `allowed` come from the user's rules."""
    schedule, moves = plan.schedule, plan.migrations or []
    if schedule is None:
        return
    further = list(dict.fromkeys([*schedule.resources, *further]))
    if schedule.status != "ordered":
        if schedule.steps or schedule.duration is not None:
            yield f"schedule: it is {schedule.status}, but has steps or a duration"
        if schedule.status == "blocked" and not any(_replay(pod, [moves], moves, further)):
            yield "schedule: it is given as blocked, but all moves can run in one step"
        return
    if faults := list(_replay(pod, schedule.steps, moves, further)):
        yield from (f"schedule: {fault}" for fault in faults)
        return
    duration = sum(step_duration(pod, step) for step in schedule.steps)
    if not _same(schedule.duration, duration):
        yield f"schedule: duration is given as {schedule.duration}, but is {duration:.9g}"
    ends, c = {(move.vm, move.target) for move in moves}, pod.columns
    stops = [m for step in schedule.steps for m in step if (m.vm, m.target) not in ends]
    may_stop = allowed() if allowed and stops else None
    for move in stops if may_stop is not None else ():
        if may_stop is not None and not may_stop[c.vm_index[move.vm], c.rack_index[move.target]]:
            yield f"schedule: {move.vm!r} stops on {move.target!r}, which the rules forbid"


def step_duration(pod: Instance, step: Sequence[Migration]) -> float:
    """Eq. 16 for these moves, over the old circuits."""
    c, times = pod.columns, dict[tuple[int, str], float]()
    for move in step:
        source, target = c.rack_index[move.source], c.rack_index[move.target]
        size = c.size[c.vm_index[move.vm]] * (c.partner[source] != target)
        times[source, "out"] = times.get((source, "out"), 0.0) + size / c.migration_out[source]
        times[target, "in"] = times.get((target, "in"), 0.0) + size / c.migration_in[target]
    return float(max(times.values(), default=0.0))


def _replay(
    pod: Instance, steps: list[list[Migration]], moves: list[Migration], further: Sequence[str]
) -> Iterator[str]:
    c, (names, demand, capacity) = pod.columns, held_resources(pod, further)
    load = np.column_stack([sum_by(c.home, column, len(c.rack_ids)) for column in demand.T])
    at = {move.vm: move.source for move in moves}
    for number, step in enumerate(steps, 1):
        if faults := list(_move_faults(pod, step, at)):
            yield from (f"step {number}: {fault}" for fault in faults)
            return
        for move in step:
            load[c.rack_index[move.target]] += demand[c.vm_index[move.vm]]
        for rack in dict.fromkeys(move.target for move in step):
            peak, most = load[c.rack_index[rack]], capacity[c.rack_index[rack]]
            for k in np.flatnonzero(peak > tolerated(most) + 1e-14 * demand.max(axis=0)):
                yield (
                    f"step {number}: rack {rack!r} holds {peak[k]:.12g} {names[k]} while VMs "
                    f"arrive, which is above its capacity {most[k]:.12g}"
                )
        for move in step:
            load[c.rack_index[move.source]] -= demand[c.vm_index[move.vm]]
            at[move.vm] = move.target
    for move in (move for move in moves if at[move.vm] != move.target):
        yield f"{move.vm!r} ends on {at[move.vm]!r}, and the plan has it on {move.target!r}"


def _move_faults(pod: Instance, step: list[Migration], at: dict[str, str]) -> Iterator[str]:
    counts = Counter(move.vm for move in step)
    for move in step:
        if move.vm not in at:
            yield f"{move.vm!r} is not among the plan's migrations"
        elif counts[move.vm] > 1:
            yield f"{move.vm!r} moves more than once"
        elif move.source != at[move.vm]:
            yield f"{move.vm!r} is on {at[move.vm]!r}, not on {move.source!r}"
        elif move.target == move.source or move.target not in pod.columns.rack_index:
            yield f"{move.vm!r} goes to {move.target!r}, which is no other rack of its pod"


def _same(given: float | None, true: float | None) -> bool:
    return given is true if given is None or true is None else same_latency(given, true)
