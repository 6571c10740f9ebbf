"""A frontier as the `frontier` command prints it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from bilevel_vnt._runtime.tables import MAX_TERMINAL_ROWS, paragraph, spaced, terminal_table
from bilevel_vnt._runtime.text import count, figure, printable
from bilevel_vnt.data.plan import Status
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.experiments.frontier.record import Frontier, extent, prices
from bilevel_vnt.report.proofs import why_no_plan


def frontier_summary(frontier: Frontier) -> RenderableType:
    parts = [_headline(frontier)]
    if frontier.points:
        parts.append(_points(frontier))
        parts.append(paragraph("What is proven", _what_is_proven(frontier)))
        if sentences := list(_about_the_bilevel_plan(frontier)):
            parts.append(paragraph("The bilevel plan", sentences))
    else:
        parts.append(paragraph("What is proven", _why_no_points(frontier)))
    if frontier.notes:
        parts.append(paragraph("Notes", frontier.notes[:MAX_TERMINAL_ROWS]))
    return spaced(parts)


def _headline(frontier: Frontier) -> RenderableType:
    colour = "red" if frontier.status is Status.INFEASIBLE else "green"
    return Text.assemble(
        (printable(frontier.instance), "bold"),
        ": ",
        (extent(frontier), f"bold {colour if frontier.complete else 'yellow'}"),
        f" frontier of {count(len(frontier.points), 'point')}" if frontier.points else "",
        f" in {frontier.seconds:.2f} s",
        ", stopped by Ctrl-C" if frontier.interrupted else "",
    )


def _points(frontier: Frontier) -> RenderableType:
    headers = ["point", "latency", "hot-spots", "migrations", "latency per hot-spot fewer"]
    rows = [
        [
            str(number),
            *map(figure, (point.latency, point.hotspots, len(point.migrations or []))),
            "" if price is None else f"+{figure(price)}",
        ]
        for number, (point, price) in enumerate(zip(frontier.points, prices(frontier), strict=True))
    ]
    if not frontier.complete:
        headers += ["latency bound", "proven"]
        for row, proof in zip(rows, frontier.proofs, strict=True):
            row += [figure(proof.latency_bound), "yes" if proof.non_dominated else "no"]
    if len(rows) <= MAX_TERMINAL_ROWS:
        return terminal_table("", headers, rows, numbers_from=0)
    step = (len(rows) - 1) / (MAX_TERMINAL_ROWS - 1)
    spread = [rows[round(position * step)] for position in range(MAX_TERMINAL_ROWS)]
    more = Text(f" {MAX_TERMINAL_ROWS} of {len(rows):,} points; --output has them all", "dim")
    return Group(terminal_table("", headers, spread, numbers_from=0), more)


def _what_is_proven(frontier: Frontier) -> Iterator[str]:
    if frontier.complete:
        yield "These are all the pairs of latency and hot-spots that no remapping beats."
        if not frontier.ties_proven:
            yield "Equal plans with fewer migrations are not ruled out."
    else:
        proven = sum(proof.non_dominated for proof in frontier.proofs)
        yield (
            f"Points may be missing or beaten, with {proven:,} of {len(frontier.points):,} proven. "
            "A longer --time-limit may find better ones."
        )
        if frontier.hotspots_bound:
            yield f"No remapping has fewer than {count(frontier.hotspots_bound, 'hot-spot')}."
    yield "Each point keeps every constraint. It need not be a reply that the follower would give."


def _about_the_bilevel_plan(frontier: Frontier) -> Iterator[str]:
    plan = frontier.bilevel
    if plan is None:
        return
    if plan.latency is None or plan.hotspots is None:
        yield "There is none." if plan.status is Status.INFEASIBLE else "None was found in time."
        yield from _diagnoses(frontier)
        return
    yield (
        f"Latency {figure(plan.latency)}, {count(plan.hotspots, 'hot-spot')}, "
        f"{count(len(plan.migrations or []), 'migration')} ({plan.status})."
    )
    for number, point in reversed(list(enumerate(frontier.points))):
        latency, hotspots = point.latency or 0.0, point.hotspots or 0
        if reaches(plan.latency, latency) and hotspots <= plan.hotspots:
            gains = [] if reaches(latency, plan.latency) else ["is faster"]
            gains += ["has fewer hot-spots"] if hotspots < plan.hotspots else []
            yield f"Point {number} {' and '.join(gains) or 'has the same latency and hot-spots'}."
            return


def _why_no_points(frontier: Frontier) -> Iterator[str]:
    if frontier.status is Status.INFEASIBLE:
        yield "It is proven that no remapping keeps every constraint."
    else:
        yield "No remapping was found, and none is ruled out. A longer --time-limit may help."
    yield from _diagnoses(frontier)


def _diagnoses(frontier: Frontier) -> Iterator[str]:
    pods = [] if frontier.bilevel is None else frontier.bilevel.pods
    for pod in [pod for pod in pods if pod.status is Status.INFEASIBLE][:MAX_TERMINAL_ROWS]:
        if len(pods) > 1:
            yield f"Pod {pod.pod} has no plan."
        yield from why_no_plan(pod)
