"""The page's headline figures and sentences."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bilevel_vnt._runtime.text import count, figure, notes_by_pod
from bilevel_vnt.data.assembly import longest_duration
from bilevel_vnt.data.fullness import about_raised_peak, fullest
from bilevel_vnt.data.plan import PodPlan
from bilevel_vnt.data.plan_views import about_changes, has_own_objectives, objective_figures
from bilevel_vnt.report.migrations import steps_of
from bilevel_vnt.report.proofs import about_gap, about_pod, unproven_reply, what_is_proven
from bilevel_vnt.report.review import PodReview, Review
from bilevel_vnt.report.schedules import without_order

_MOST_LISTED = 12  # on the overview; each pod's own view has all of its sentences


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""
    before: str = ""


def byline(reviewed: Review) -> str:
    c, plan = reviewed.instance.columns, reviewed.plan
    sizes = (len(reviewed.pods), "pod"), (len(c.rack_ids), "rack"), (len(c.vm_ids), "VM")
    parts = [", ".join(count(*size) for size in sizes)]
    if plan.strategy:
        picked = sorted({pod.strategy for pod in plan.pods} - {plan.strategy})
        choice = f" (picked {' and '.join(picked)})" if picked else ""
        parts.append(f"strategy {plan.strategy}{choice}, {plan.seconds:.2f} s")
    if plan.interrupted:
        parts.append("stopped by Ctrl-C")
    return " · ".join(parts)


def tiles(pods: list[PodReview]) -> list[Tile]:
    """The figures of one pod or of several. Those of a remapping need one in every pod."""
    overloaded = figure(sum(int(pod.before.overloaded.any(axis=1).sum()) for pod in pods))
    hotspots = figure(sum(pod.before.hotspots for pod in pods))
    racks = sum(len(pod.pod.columns.rack_ids) for pod in pods)
    plans = [pod.computed for pod in pods if pod.remapping is not None]
    if len(plans) < len(pods):
        planless = [
            Tile("Racks over capacity", overloaded, f"of {racks:,}, as things stand"),
            Tile("Hot-spots", hotspots, f"of a possible {3 * racks:,}, as things stand"),
        ]
        if len(pods) > 1:
            planless.append(Tile("Pods with a plan", figure(len(plans)), f"of {len(pods):,}"))
        return planless

    slowest = max(plans, key=lambda plan: plan.latency or 0.0)
    moves = sum(len(plan.migrations or []) for plan in plans)
    free = sum(plan.free_migrations or 0 for plan in plans)
    still_overloaded = sum(len(plan.overloaded_racks) for plan in plans)
    still_hot = sum(plan.hotspots or 0 for plan in plans)
    circuits = sum(len(plan.circuits or []) for plan in plans)
    new = sum(map(new_circuits, pods))
    doubt = (
        "" if all(pod.reply_proven or _is_rebalanced(pod) for pod in pods) else "; reply not proven"
    )
    if not doubt and any(pod.tie_settled is False and not _is_rebalanced(pod) for pod in pods):
        doubt = "; the follower's tie is not settled"
    claims = [pod.claimed for pod in pods if pod.claimed]
    own = objective_figures(claims) if any(map(has_own_objectives, claims)) else ()
    paper = " (the paper's)" if own else ""
    return [
        *(Tile(name, value, "of the changed model") for name, value in own),
        Tile(
            f"Latency{paper}",
            figure(slowest.latency),
            _what_sets_it(slowest, moves, len(pods) > 1) + doubt,
        ),
        *_duration(pods),
        Tile("Migrations", figure(moves), f"{free:,} counted as free" if moves else ""),
        Tile("Racks over capacity", figure(still_overloaded), f"of {racks:,}", overloaded),
        Tile(f"Hot-spots{paper}", figure(still_hot), f"of a possible {3 * racks:,}", hotspots),
        *_fullest_rack(plans),
        Tile("New circuits", figure(new), f"{circuits - new:,} kept"),
    ]


def _fullest_rack(plans: list[PodPlan]) -> Iterator[Tile]:
    if (after := fullest(plans)) is not None:
        yield Tile("Fullest rack", str(after), after.rack, str(fullest(plans, before=True)))


def _duration(pods: list[PodReview]) -> Iterator[Tile]:
    claims = [pod.claimed for pod in pods if pod.claimed and pod.claimed.schedule]
    if len(claims) == len(pods) and any(claim.migrations for claim in claims):
        duration, steps = longest_duration(claims), max(len(steps_of(pod)) for pod in pods)
        note = "the moves have no order" if duration is None else f"in {count(steps, 'step')}"
        yield Tile("Duration", figure(duration), note)


def new_circuits(pod: PodReview) -> int:
    if pod.remapping is None:
        return 0
    return pod.pod.columns.pairing.missing(pod.remapping.pairing.pairs)


def _is_rebalanced(pod: PodReview) -> bool:
    return pod.claimed is not None and "hotspots_bound" in pod.claimed.details


def _what_sets_it(slowest: PodPlan, moves: int, name_the_pod: bool) -> str:
    if slowest.bottleneck is None:
        return "no data moves electrically" if moves else "nothing migrates"
    where = f" in pod {slowest.pod}" if name_the_pod else ""
    rack, partner = slowest.bottleneck.rack, slowest.bottleneck.partner
    return f"set by {f'the circuit {rack} – {partner}' if partner else f'rack {rack}'}{where}"


def proven(reviewed: Review) -> list[str]:
    plan = reviewed.plan
    return [
        *what_is_proven(plan),
        *about_gap(plan),
        *unproven_reply(plan),
        *without_order(plan),
        *_about_changes(reviewed.pods),
        *about_changes(plan),
        *about_raised_peak(
            pod.claimed if pod.claimed and pod.claimed.racks else pod.computed
            for pod in reviewed.pods
        ),
    ]


def proven_in(pod: PodReview) -> list[str]:
    if pod.claimed is None:
        return ["The plan file says nothing about single pods."]
    return [*about_pod(pod.claimed), *_about_changes([pod])]


def _about_changes(pods: list[PodReview]) -> Iterator[str]:
    if any(pod.model_changed for pod in pods):
        yield "This holds for a changed model, whose own constraints this page has not checked."


def obstacles(reviewed: Review) -> list[tuple[str, list[str]]]:
    """Where there are several pods: the name and sentences of those without a plan."""
    stuck = [
        (pod.name, about_pod(pod.claimed))
        for pod in reviewed.pods
        if pod.claimed and pod.remapping is None
    ]
    return stuck[:_MOST_LISTED] if len(reviewed.pods) > 1 else []


def notes(reviewed: Review) -> list[str]:
    pods = reviewed.plan.pods
    lines = notes_by_pod({pod.pod: pod.notes for pod in pods}, commonest_first=True)
    if len(pods) == 1:
        return lines
    more = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + ([f"And {more:,} more, in the pods."] if more > 0 else [])


def settings(reviewed: Review) -> list[tuple[str, str]]:
    thresholds, plan = reviewed.instance.thresholds, reviewed.plan
    given: Iterable[tuple[str, Any]] = [
        ("threshold it", thresholds.it),
        ("threshold bandwidth", thresholds.bandwidth),
        *(("strategy options" if k == "strategy" else k, v) for k, v in plan.options.items()),
        *plan.versions.items(),
    ]
    return [
        (
            name,
            value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str),
        )
        for name, value in given
        if value not in (None, [], (), {})
    ]
