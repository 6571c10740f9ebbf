"""Replaying a schedule step by step. It shares no code with the scheduler."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bilevel_vnt.data.arrays import Flags, sum_by
from bilevel_vnt.data.assembly import longest_duration
from bilevel_vnt.data.held_resources import held_resources
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Migration, Plan, PodPlan
from bilevel_vnt.data.step_rules import APART, ARRIVALS, TOGETHER, StepRules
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
    rules: StepRules | None = None,
) -> Iterator[str]:
    """Yield the faults of a plan whose migrations are right. The options come from the model."""
    schedule, moves = plan.schedule, plan.migrations or []
    if schedule is None:
        return
    further = list(dict.fromkeys([*schedule.resources, *further]))
    if schedule.status != "ordered":
        if schedule.steps or schedule.duration is not None:
            yield f"schedule: it is {schedule.status}, but has steps or a duration"
        untold = {TOGETHER, ARRIVALS} if rules else {TOGETHER, ARRIVALS, APART}
        can_tell = schedule.status == "blocked" and untold.isdisjoint(schedule.rules)
        if can_tell and _can_run_one_by_one(pod, moves, further, rules or StepRules()):
            yield "schedule: it is given as blocked, but the moves can run one by one"
        return
    faults = list(_replay(pod, schedule.steps, moves, further))
    if faults := faults or list(_step_rule_faults(pod, schedule.steps, rules or StepRules())):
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
    c = pod.columns
    rows = [(c.rack_index[m.source], c.rack_index[m.target], c.vm_index[m.vm]) for m in step]
    source, target, vm = np.array(rows, np.int64).reshape(-1, 3).T
    return float(c.channels.times(source, target, c.size[vm]).max())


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


def _step_rule_faults(
    pod: Instance, steps: list[list[Migration]], rules: StepRules
) -> Iterator[str]:
    if not rules.kinds:
        return
    at, rivals = {vm.id: vm.rack for vm in pod.vms.values()}, _rivals(pod, rules)
    groups = defaultdict(list)
    for position, (_, vms, _) in enumerate(rules.groups):
        for vm in set(vms):
            groups[vm].append(position)
    ends = {move.vm: move.target for step in steps for move in step}
    for name, vms in rules.companions:
        ways = defaultdict(set)  # by start and end
        for vm in filter(ends.__contains__, vms):
            way = ((n, m.target) for n, step in enumerate(steps) for m in step if m.vm == vm)
            ways[at[vm], ends[vm]].add(tuple(way))
        if any(len(own) > 1 for own in ways.values()):
            yield f"the VMs of {name!r} must move in the same steps"
    for number, step in enumerate(steps, 1):
        yield from (f"step {number}: {fault}" for fault in _arrival_faults(step, at, rules))
        going = {move.vm: move.target for move in step}
        for vm, rack in going.items():
            for rival in (r for r in rivals(vm) if rack in (at[r], going.get(r))):
                yield f"step {number}: {vm!r} meets its rival {rival!r} on {rack!r}"
        for rack, count in Counter(end for m in step for end in (m.source, m.target)).items():
            if count > rules.racks.get(rack, count):
                most = rules.racks[rack]
                yield f"step {number}: rack {rack!r} has {count} moves, and may have {most}"
        for position, count in Counter(group for vm in going for group in groups[vm]).items():
            name, _, most = rules.groups[position]
            if count > most:
                yield f"step {number}: {count} VMs of {name!r} move, and its budget is {most}"
        at |= going


def _arrival_faults(step: list[Migration], at: dict[str, str], rules: StepRules) -> Iterator[str]:
    """Let all of the step's VMs leave, and then arrive in its order."""
    moving = {move.vm for move in step}
    for rule in (rule for rule in rules.arrivals if rule.group.bound & moving):
        group, zone_of = rule.group, rule.group.zone_of
        present = Counter(zone_of.get(at[vm]) for vm in group.counted - moving)
        for move in step:
            zone, others = zone_of.get(move.target), group.counted & moving - {move.vm}
            if move.vm in group.bound:
                counts = {z: present[z] + group.others.get(z, 0) for z in group.racks}
                leaving = sum(zone_of.get(at[vm]) == zone for vm in others)
                if not rule.admits(move.vm, zone, counts, leaving):
                    yield f"{group.name!r} does not let {move.vm!r} arrive on {move.target!r}"
            present[zone] += move.vm in group.counted


def _rivals(pod: Instance, rules: StepRules) -> Callable[[str], list[str]]:
    """Return the function that lists whom a VM must not meet."""
    groups = defaultdict(list)
    for members in rules.rivals:
        for vm in members:
            groups[vm].append(members)
    return lambda vm: [
        other for own in groups[vm] for other in own if pod.vms[other].rack != pod.vms[vm].rack
    ]


def _can_run_one_by_one(
    pod: Instance, moves: list[Migration], further: Sequence[str], rules: StepRules
) -> bool:
    """Tell whether all get through, if each goes straight to its target as soon as it can."""
    c, (_, demand, capacity) = pod.columns, held_resources(pod, further)
    load = np.column_stack([sum_by(c.home, column, len(c.rack_ids)) for column in demand.T])
    room, rack_of, rivals = tolerated(capacity) - load, c.home.copy(), _rivals(pod, rules)

    def waits(move: Migration) -> bool:
        vm, target = c.vm_index[move.vm], c.rack_index[move.target]
        taken = any(rack_of[c.vm_index[rival]] == target for rival in rivals(move.vm))
        if taken or (demand[vm] > room[target]).any():
            return True
        room[rack_of[vm]] += demand[vm]
        room[target] -= demand[vm]
        rack_of[vm] = target
        return False

    while len(moves) > len(left := list(filter(waits, moves))):
        moves = left
    return not moves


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
