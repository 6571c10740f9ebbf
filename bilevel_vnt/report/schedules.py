"""A plan's schedules, in sentences."""

from bilevel_vnt._runtime.text import count, figure, some_of
from bilevel_vnt.data.plan import Plan, PodPlan, Schedule

_NAMED = 8


def step_count(plan: Plan) -> int:
    """Pods run side by side."""
    return max((len(pod.schedule.steps) for pod in plan.pods if pod.schedule), default=0)


def about_schedule(pod: PodPlan) -> list[str]:
    schedule = pod.schedule
    if schedule is None or not pod.migrations:
        return []
    if schedule.status != "ordered":
        return _about_waiting(schedule)
    steps = count(len(schedule.steps), "step")
    sentences = [f"The moves take {steps}, and {figure(schedule.duration)} in all."]
    if stops := sum(map(len, schedule.steps)) - len(pod.migrations):
        sentences.append(f"To make room, VMs stop on their way: {count(stops, 'extra move')}.")
    return sentences + ["A shorter schedule is not ruled out."] * (not schedule.proven)


def _about_waiting(schedule: Schedule) -> list[str]:
    room = [
        f"{rack} " + ", ".join(f"{name} +{figure(amount)}" for name, amount in extra.items())
        for rack, extra in schedule.extra_capacity.items()
    ]
    found = "exists" if schedule.status == "blocked" else "was found"
    limits = "capacity and the rules" if schedule.rules else "capacity"
    sentences = [
        f"The schedule is {schedule.status}: no order of the moves within {limits} {found}.",
        f"These VMs wait for each other: {some_of(schedule.waiting, _NAMED)}.",
        *schedule.causes[:_NAMED],
    ]
    if room:
        sentences += [
            f"This much more room would free them: {some_of(room, _NAMED, '; ')}.",
            "For a plan in which no move waits for room, add --model one_step.",
        ]
    return sentences


def without_order(plan: Plan) -> list[str]:
    """About the first few pods whose moves have no order."""
    stuck = [pod for pod in plan.pods if pod.schedule and pod.schedule.status != "ordered"]
    if len(plan.pods) == 1:
        return about_schedule(stuck[0]) if stuck else []
    lines = [f"Pod {pod.pod}: {' '.join(about_schedule(pod))}" for pod in stuck[:_NAMED]]
    return lines + [f"So it is in {count(len(stuck) - _NAMED, 'more pod')}."] * (
        len(stuck) > _NAMED
    )


def about_schedules(plan: Plan) -> list[str]:
    return about_schedule(plan.pods[0]) if len(plan.pods) == 1 else without_order(plan)
