"""Checking what a plan says of itself: its descriptive fields, its bounds and its schedules."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import to_builtins

from bilevel_vnt.data.assembly import describe, named_channel
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Bottleneck, Plan, PodPlan, RackLoad, Status
from bilevel_vnt.data.schedule_checking import duration_faults, schedule_faults
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE, reaches, same_latency


def claim_faults(instance: Instance, plan: Plan) -> Iterator[str]:
    """For a plan whose remappings and figures are right. A field that is absent claims nothing."""
    for part in plan.pods:
        pod = instance.pods[part.pod]
        faults = [
            *_description_faults(pod, part),
            *_bound_faults(part),
            *schedule_faults(pod, part),
        ]
        yield from (f"pod {part.pod!r}: {fault}" for fault in faults)
    yield from duration_faults(plan)
    yield from _latency_bound_faults(plan)


def _description_faults(pod: Instance, plan: PodPlan) -> Iterator[str]:
    remapping = remapping_of(pod, plan) if plan.status.has_remapping else None
    true = describe(pod, remapping, plan.strategy)
    for name in ("before", "free_migrations", "hot", "overloaded_racks"):
        given, right = (to_builtins(getattr(source, name)) for source in (plan, true))
        if given is not None and not _matches(given, right):
            yield f"{name} is given as {given}, but is {right}"
    loads = {load.rack: to_builtins(load) for load in true.racks or []}
    wrong = (load for load in plan.racks or [] if not _same_load(load, loads.get(load.rack)))
    if (load := next(wrong, None)) is not None:
        yield f"racks has {to_builtins(load)}, but that is {loads.get(load.rack)}"
    if plan.bottleneck and not (remapping and _sets_the_latency(pod, remapping, plan.bottleneck)):
        given, right = to_builtins(plan.bottleneck), to_builtins(true.bottleneck)
        yield f"bottleneck is given as {given}, but is {right}"


def _same_load(given: RackLoad, right: dict[str, Any] | None) -> bool:
    return right is not None and _matches(to_builtins(given), right)


def _sets_the_latency(pod: Instance, remapping: Remapping, port: Bottleneck) -> bool:
    """Several channels may, and any of them may be named."""
    after = evaluate(pod, remapping)
    slowest = np.flatnonzero(after.time[:-1] >= after.latency * (1 - LATENCY_TOLERANCE)).tolist()
    named = (to_builtins(named_channel(pod, after, channel)) for channel in slowest)
    return any(
        _matches({"partner": None} | to_builtins(port), {"partner": None} | each) for each in named
    )


def _bound_faults(plan: PodPlan) -> Iterator[str]:
    for level, figure, name, plain in (
        ("leader", plan.latency, "latency", plan.leader_minimises_latency),
        ("follower", plan.hotspots, "hotspots", plan.follower_minimises_hotspots),
    ):
        objective, bound = (getattr(plan, f"{level}_{field}") for field in ("objective", "bound"))
        if not plain or figure is None:
            continue
        if objective is not None and not same_latency(objective, figure):
            yield f"{level}_objective is given as {objective:.9g}, but {name} is {figure:.9g}"
        # A reply that is not the follower's best may be faster than the bilevel optimum.
        binds = level == "follower" or plan.status is Status.OPTIMAL
        if binds and bound is not None and not reaches(figure, bound):
            yield f"{level}_bound is given as {bound:.9g}, which is above the {name} {figure:.9g}"
        if (
            level == "follower"
            and plan.reply_proven
            and bound is not None
            and not reaches(bound, figure)
        ):
            yield f"reply_proven is true, but follower_bound is {bound:.9g}"


def _latency_bound_faults(plan: Plan) -> Iterator[str]:
    bound, latency = plan.latency_bound, plan.latency
    if bound is None:
        return
    of_pods = [p.leader_bound or 0.0 for p in plan.pods if p.leader_minimises_latency]
    binds = plan.status is Status.OPTIMAL or not plan.pods
    if of_pods and not reaches(max(of_pods), bound):
        yield f"latency_bound is given as {bound:.9g}, but that of its pods is {max(of_pods):.9g}"
    elif binds and latency is not None and not reaches(latency, bound):
        yield f"latency_bound is given as {bound:.9g}, which is above the latency {latency:.9g}"
    elif plan.gap is not None and latency:
        gap = max(0.0, 1 - bound / latency)
        if abs(gap - plan.gap) > 2 * LATENCY_TOLERANCE:
            yield f"gap is given as {plan.gap:.9g}, but is {gap:.9g}"


def _matches(given: Any, right: Any) -> bool:
    """In any order, and with numbers that may have been rounded."""
    if isinstance(given, dict) and isinstance(right, dict):
        return all(_matches(value, right[key]) for key, value in given.items())
    if isinstance(given, list) and isinstance(right, list):
        pairs = zip(sorted(given, key=str), sorted(right, key=str), strict=False)
        return len(given) == len(right) and all(_matches(*pair) for pair in pairs)
    if isinstance(given, float) and isinstance(right, float):
        return math.isclose(given, right, rel_tol=LATENCY_TOLERANCE)
    return bool(given == right)
