"""A plan as `solve` prints it."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from bilevel_vnt._runtime.tables import MAX_TERMINAL_ROWS, paragraph, spaced, terminal_table
from bilevel_vnt._runtime.text import count, figure, notes_by_pod, printable
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.data.fullness import about_raised_peak, fullest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Migration, Plan, PodPlan, Status
from bilevel_vnt.data.plan_views import (
    about_changes,
    has_own_objectives,
    objective_figures,
    partners_in,
)
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.report.hints import about_cooling
from bilevel_vnt.report.proofs import (
    about_gap,
    about_pod,
    doubt_about_latency,
    unproven_reply,
    what_is_proven,
)
from bilevel_vnt.report.schedules import about_schedules, step_count

_COLOURS = {Status.OPTIMAL: "green", Status.FEASIBLE: "cyan", Status.INFEASIBLE: "red"}


def summary(instance: Instance, plan: Plan, *files: Any) -> RenderableType:
    """`files` are the paths of the instance and of the plan, for the commands that it suggests."""
    parts = [_headline(instance, plan)]
    if plan.status.has_remapping:
        parts += [_before_and_after(plan), *_changes(instance, plan), *_latency(plan, files)]
    if (step_count(plan) > 1 or plan.duration is None) and (sentences := about_schedules(plan)):
        parts.append(paragraph("Schedule", sentences))
    if peak := about_raised_peak(plan.pods):
        parts.append(paragraph("Fullest rack", peak))
    if hint := about_cooling(instance, plan, str(files[0]) if files else "INSTANCE"):
        parts.append(paragraph("Hot-spots", hint))
    if len(plan.pods) > 1:
        parts.append(_pods(plan))
    if changes := about_changes(plan):
        parts.append(paragraph("Changes", changes))
    parts.append(paragraph("What is proven", [*what_is_proven(plan), *_pods_without_plan(plan)]))
    if notes := notes_by_pod({pod.pod: pod.notes for pod in plan.pods}):
        parts.append(paragraph("Notes", notes[:MAX_TERMINAL_ROWS]))
    return spaced(parts)


def _headline(instance: Instance, plan: Plan) -> RenderableType:
    c = instance.columns
    picked = sorted({pod.strategy for pod in plan.pods} - {plan.strategy})
    strategy = plan.strategy + (f" (picked {' and '.join(picked)})" if picked else "")
    sizes = count(len(plan.pods), "pod"), count(len(c.rack_ids), "rack"), count(len(c.vm_ids), "VM")
    return Text.assemble(
        (printable(plan.instance), "bold"),
        f": {', '.join(sizes)}\n",
        (plan.status, f"bold {_COLOURS.get(plan.status, 'yellow')}"),
        printable(f" by {strategy} in {plan.seconds:.2f} s"),
        ", stopped by Ctrl-C" if plan.interrupted else "",
    )


def _before_and_after(plan: Plan) -> RenderableType:
    before = [pod.before for pod in plan.pods if pod.before is not None]
    overloaded = sum(len(state.overloaded_racks) for state in before)
    still = sum(len(pod.overloaded_racks) for pod in plan.pods)
    own = any(map(has_own_objectives, plan.pods))
    paper = " (the paper's)" * own
    rows = [
        *(_objectives(plan) if own else ()),
        ("Racks over capacity", f"{overloaded:,}", f"{still:,}"),
        (f"Hot-spots{paper}", f"{sum(state.hotspots for state in before):,}", f"{plan.hotspots:,}"),
        ("Fullest rack", *(str(fullest(plan.pods, before=b) or "") for b in (True, False))),
        ("Migrations", "", f"{len(plan.migrations or []):,}"),
        (f"Latency{paper}{doubt_about_latency(plan)}", "", figure(plan.latency)),
    ]
    if plan.duration is not None:
        rows += [
            ("Steps", "", f"{step_count(plan):,}"),
            (f"Duration{paper}", "", figure(plan.duration)),
        ]
    elif any(pod.schedule for pod in plan.pods):
        rows.append(("Duration", "", "no order"))
    return terminal_table("", ("", "before", "after"), rows, numbers_from=1)


def _objectives(plan: Plan) -> list[tuple[str, str, str]]:
    return [(name, "", value) for name, value in objective_figures(plan.pods)]


def _changes(instance: Instance, plan: Plan) -> Iterator[RenderableType]:
    c, old = instance.columns, partners_in(instance.circuits)
    if plan.migrations:
        rows = [
            (m.vm, m.source, m.target, step, "optical" * (m.target in old.get(m.source, ())))
            for pod in plan.pods
            for step, m in _in_order(pod)
        ]
        route = "route" if c.has_narrow_circuits else "free"
        yield terminal_table("Migrations", ("VM", "from", "to", "step", route), rows)
    yield from _circuit_changes(instance, plan)
    hot = [
        (spot.rack, spot.kind, spot.resource, figure(spot.load), figure(spot.limit))
        for pod in plan.pods
        for spot in pod.hot or []
    ]
    if hot:
        headers = ("rack", "kind", "resource", "load", "threshold")
        yield terminal_table("Still hot", headers, hot, numbers_from=3)


def _circuit_changes(instance: Instance, plan: Plan) -> Iterator[RenderableType]:
    """Yield the circuits that are set up and torn down, and those that are full."""
    old, new = ({frozenset(p): " – ".join(p) for p in x.circuits or []} for x in (instance, plan))
    changes = ([a[pair] for pair in a if pair not in b] for a, b in ((new, old), (old, new)))
    if rows := list(zip_longest(*changes, fillvalue="")):
        yield terminal_table("Circuits that change", ("set up", "torn down"), rows)
    else:
        yield Text("No circuit changes.")
    if instance.columns.has_narrow_circuits and (full := _full_circuits(instance, plan)):
        headers = ("from", "to", "traffic", "bandwidth")
        yield terminal_table("Full circuits: the rest is electrical", headers, full, numbers_from=2)


def _full_circuits(instance: Instance, plan: Plan) -> list[tuple[str, ...]]:
    c, remapping = instance.columns, remapping_of(instance, plan)
    rack, port = np.nonzero(offered := evaluate(instance, remapping).offered)
    other = remapping.pairing.partners[rack, port]
    rows = zip(offered[rack, port], c.bandwidth_between(rack, other), rack, other, strict=True)
    full = sorted((row for row in rows if row[0] > tolerated(row[1])), reverse=True)
    return [(c.rack_ids[r], c.rack_ids[s], figure(load), figure(most)) for load, most, r, s in full]


def _in_order(pod: PodPlan) -> list[tuple[str, Migration]]:
    if pod.schedule is None or not pod.schedule.steps:
        return [("", move) for move in pod.migrations or []]
    return [(str(n), move) for n, step in enumerate(pod.schedule.steps, 1) for move in step]


def _latency(plan: Plan, files: Sequence[Any]) -> Iterator[RenderableType]:
    sentences = unproven_reply(plan, *(file and str(file) for file in files))
    if bottleneck := max(plan.pods, key=lambda pod: pod.latency or 0.0).bottleneck:
        verb = "receives" if bottleneck.direction == "in" else "sends"
        way = f"over its circuit to {bottleneck.partner} " if bottleneck.partner else ""
        sentences.append(
            f"Rack {bottleneck.rack} sets it: it {verb} {figure(bottleneck.data)} {way}"
            f"at a bandwidth of {figure(bottleneck.bandwidth)}."
        )
    if free := sum(pod.free_migrations or 0 for pod in plan.pods):
        sentences.append(f"Counted as free, over an existing circuit: {count(free, 'migration')}.")
    sentences += about_gap(plan)
    if sentences:
        yield paragraph("Latency", sentences)


def _pods(plan: Plan) -> RenderableType:
    own = any(map(has_own_objectives, plan.pods))

    def row(pod: PodPlan) -> tuple[str, ...]:
        moves = None if pod.migrations is None else len(pod.migrations)
        leader, follower = (
            (pod.leader_objective, pod.follower_objective) if own else (pod.latency, pod.hotspots)
        )
        return pod.pod, pod.status, pod.strategy, *map(figure, (leader, moves, follower))

    worst_first = sorted(plan.pods, key=lambda pod: (pod.status.has_remapping, -(pod.latency or 0)))
    aims = ("leader's objective", "follower's objective") if own else ("latency", "hot-spots")
    headers = ("pod", "status", "strategy", aims[0], "migrations", aims[1])
    return terminal_table("Pods", headers, [row(pod) for pod in worst_first], numbers_from=3)


def _pods_without_plan(plan: Plan) -> Iterator[str]:
    for pod in plan.pods if len(plan.pods) > 1 else []:
        if not pod.status.has_remapping:
            yield f"Pod {pod.pod}: {' '.join(about_pod(pod))}"
