"""A plan as `solve` prints it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.plan import Plan, PodPlan, Status
from bilevel_vnt.report.proofs import about_pod, what_is_proven
from bilevel_vnt.report.text import count, figure, printable

MAX_ROWS = 50
_COLOURS = {Status.OPTIMAL: "green", Status.FEASIBLE: "cyan", Status.INFEASIBLE: "red"}


def summary(instance: Instance, plan: Plan) -> RenderableType:
    parts = [_headline(instance, plan)]
    if plan.status.has_remapping:
        parts += [_before_and_after(plan), *_changes(instance, plan), *_latency(plan)]
    if len(plan.pods) > 1:
        parts.append(_pods(plan))
    parts.append(paragraph("What is proven", [*what_is_proven(plan), *_pods_without_plan(plan)]))
    if notes := list(_notes(plan)):
        parts.append(paragraph("Notes", notes))
    return Group(*(piece for part in parts for piece in (Text(), part)), fit=False)


def table(
    title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], *, numbers_from: int = 99
) -> RenderableType:
    """A titled table of plain text, cut off where the terminal would be flooded."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1), header_style="dim")
    for position, header in enumerate(headers):
        grid.add_column(
            header, justify="right" if position >= numbers_from else "left", overflow="fold"
        )
    for row in rows[:MAX_ROWS]:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    parts: list[RenderableType] = [Text(title, "bold"), grid] if title else [grid]
    if len(rows) > MAX_ROWS:
        parts.append(Text(f" and {len(rows) - MAX_ROWS:,} more, in the plan file", "dim"))
    return Group(*parts)


def paragraph(title: str, sentences: Iterable[str]) -> RenderableType:
    lines = Table.grid(padding=(0, 0, 0, 1), pad_edge=True)
    for sentence in sentences:
        lines.add_row(Text(printable(sentence, multiline=True), overflow="fold"))
    return Group(Text(title, "bold"), lines)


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
    rows = [
        ("Racks over capacity", f"{overloaded:,}", f"{still:,}"),
        ("Hot-spots", f"{sum(state.hotspots for state in before):,}", f"{plan.hotspots:,}"),
        ("Migrations", "", f"{len(plan.migrations or []):,}"),
        ("Latency", "", figure(plan.latency)),
    ]
    if len(plan.pods) == 1:
        (pod,) = plan.pods
        if not pod.leader_minimises_latency:
            rows.append(("Leader's objective", "", figure(pod.leader_objective)))
        if not pod.follower_minimises_hotspots:
            rows.append(("Follower's objective", "", figure(pod.follower_objective)))
    return table("", ("", "before", "after"), rows, numbers_from=1)


def _changes(instance: Instance, plan: Plan) -> Iterator[RenderableType]:
    partner = dict(instance.circuits) | {other: rack for rack, other in instance.circuits}
    if plan.migrations:
        rows = [
            (m.vm, m.source, m.target, "optical" if partner.get(m.source) == m.target else "")
            for m in plan.migrations
        ]
        yield table("Migrations", ("VM", "from", "to", "free"), rows)
    changed = [
        (
            f"{rack} – {other}",
            ", ".join(f"{r} – {partner[r]}" for r in (rack, other) if r in partner),
        )
        for rack, other in plan.circuits or []
        if partner.get(rack) != other
    ]
    if changed:
        yield table("Circuits that change", ("new", "in place of"), changed)
    else:
        yield Text("No circuit changes.")
    hot = [
        (spot.rack, spot.kind, spot.resource, figure(spot.load), figure(spot.limit))
        for pod in plan.pods
        for spot in pod.hot or []
    ]
    if hot:
        headers = ("rack", "kind", "resource", "load", "threshold")
        yield table("Still hot", headers, hot, numbers_from=3)


def _latency(plan: Plan) -> Iterator[RenderableType]:
    sentences = []
    if bottleneck := max(plan.pods, key=lambda pod: pod.latency or 0.0).bottleneck:
        verb = "sends" if bottleneck.direction == "out" else "receives"
        sentences.append(
            f"Rack {bottleneck.rack} sets it: it {verb} {figure(bottleneck.data)} "
            f"at a bandwidth of {figure(bottleneck.bandwidth)}."
        )
    if free := sum(pod.free_migrations or 0 for pod in plan.pods):
        sentences.append(f"Counted as free, over an existing circuit: {count(free, 'migration')}.")
    if sentences:
        yield paragraph("Latency", sentences)


def _pods(plan: Plan) -> RenderableType:
    def row(pod: PodPlan) -> tuple[str, ...]:
        moves = None if pod.migrations is None else len(pod.migrations)
        return pod.pod, pod.status, pod.strategy, *map(figure, (pod.latency, moves, pod.hotspots))

    worst_first = sorted(plan.pods, key=lambda pod: (pod.status.has_remapping, -(pod.latency or 0)))
    headers = ("pod", "status", "strategy", "latency", "migrations", "hot-spots")
    return table("Pods", headers, [row(pod) for pod in worst_first], numbers_from=3)


def _pods_without_plan(plan: Plan) -> Iterator[str]:
    for pod in plan.pods if len(plan.pods) > 1 else []:
        if not pod.status.has_remapping:
            yield f"Pod {pod.pod}: {' '.join(about_pod(pod))}"


def _notes(plan: Plan) -> Iterator[str]:
    pods_by_note = defaultdict(list)
    for pod in plan.pods:
        for note in pod.notes:
            pods_by_note[note].append(pod.pod)
    for note, pods in list(pods_by_note.items())[:MAX_ROWS]:
        where = f"Pod {pods[0]}" if len(pods) == 1 else count(len(pods), "pod")
        yield note if len(plan.pods) == 1 else f"{where}: {note}"
