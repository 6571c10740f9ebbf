"""A plan as tables: for pandas, and for a notebook's cell."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from bilevel_vnt._runtime.frames import frame
from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt._runtime.text import figure, notes_by_pod, some_of
from bilevel_vnt.data.fullness import about_raised_peak, fullest

_LOADS = ("cpu_before", "cpu", "memory_before", "memory", "utilisation_before", "utilisation")
_FIGURES = (
    *("latency", "hotspots", "free_migrations", "seconds"),
    *("leader_objective", "leader_bound", "follower_objective", "follower_bound"),
)
_WORDS = ("pod", "strategy", "reply_proven", "tie_settled", "rules", "notes")
_NAMED = 8


def to_frames(plan: Any) -> dict[str, Any]:
    racks = ("rack", "pod", *_LOADS, "departures", "arrivals", "partner", "hotspots")
    pods = (*_WORDS[:2], "status", "migrations", *_FIGURES, "duration", *_WORDS[2:])
    rows = (
        {name: getattr(pod, name) for name in (*_FIGURES, *_WORDS)}
        | {"status": pod.status.value, "migrations": _moves(pod)}
        | {"duration": pod.schedule and pod.schedule.duration}
        for pod in plan.pods
    )
    moves = "vm", "from", "to", "pod", "step"
    return {
        "migrations": frame(_migrations(plan), moves, numbers=["step"]),
        "racks": frame(_racks(plan), racks, numbers=(*_LOADS, "hotspots")),
        "pods": frame(
            ([row[name] for name in pods] for row in rows),
            pods,
            numbers=(*_FIGURES, "migrations", "duration"),
        ),
    }


def to_html(plan: Any) -> str:
    pods = [(pod.pod, pod) for pod in plan.pods] if len(plan.pods) > 1 else []
    parts = [(plan.instance, plan), *pods]
    rows = [(name, p.status, p.latency, _moves(p), p.hotspots, _peaks(p)) for name, p in parts]
    headers = ("", "status", "latency", "migrations", "hot-spots", "fullest rack")
    html = html_table(f"Plan by {plan.strategy}", headers, rows, len(rows))
    if plan.migrations:
        moves = ((move.vm, move.source, move.target) for move in plan.migrations)
        html += html_table("Migrations", ("VM", "from", "to"), moves, len(plan.migrations))
    notes = notes_by_pod({pod.pod: pod.notes for pod in plan.pods}) + about_raised_peak(plan.pods)
    for title, lines in (("Changes", about_changes(plan, objectives=True)), ("Notes", notes)):
        html += html_table(title, (), ([line] for line in lines), len(lines)) if lines else ""
    return html


def about_changes(plan: Any, *, objectives: bool = False) -> list[str]:
    """Return sentences on the settings, models and rules that the plan was made with."""
    settings = plan.options.get("set")
    pairs = settings.items() if isinstance(settings, dict) else ()
    lists = {
        "Set for this run": [f"{key}={value}" for key, value in pairs],
        "Models": list(dict.fromkeys(name for pod in plan.pods for name in pod.models)),
        "Rules": list(dict.fromkeys(name for pod in plan.pods for name in pod.rules)),
    }
    lines = [f"{title}: {some_of(names, _NAMED)}." for title, names in lists.items() if names]
    by_pod = {pod.pod: list(_replaced_objectives(pod)) for pod in plan.pods if objectives}
    return lines + notes_by_pod(by_pod)


def partners_in(circuits: Iterable[tuple[str, str]] | None) -> dict[str, list[str]]:
    partners: dict[str, list[str]] = {}
    for rack, other in circuits or ():
        partners.setdefault(rack, []).append(other)
        partners.setdefault(other, []).append(rack)
    return partners


def has_own_objectives(pod: Any) -> bool:
    """Tell whether a changed model goes by other figures than the latency and the hot-spots."""
    return not (pod.leader_minimises_latency and pod.follower_minimises_hotspots)


def objective_figures(pods: Iterable[Any]) -> Iterator[tuple[str, str]]:
    """Yield the name and the value of each level's objective. Of several pods, their range."""
    values = [(pod.leader_objective, pod.follower_objective) for pod in pods]
    for level, own in zip(("Leader", "Follower"), zip(*values, strict=True), strict=True):
        known = [value for value in own if value is not None]
        ends = (figure(pick(known, default=None)) for pick in (min, max))
        yield f"{level}'s objective", " to ".join(dict.fromkeys(ends))


def _replaced_objectives(pod: Any) -> Iterator[str]:
    if not pod.leader_minimises_latency:
        yield f"The leader's objective is replaced, and is {figure(pod.leader_objective)}."
    if not pod.follower_minimises_hotspots:
        yield f"The follower's objective is replaced, and is {figure(pod.follower_objective)}."


def _peaks(part: Any) -> str:
    pods = getattr(part, "pods", [part])
    return " → ".join(map(str, filter(None, (fullest(pods, before=True), fullest(pods)))))


def _moves(part: Any) -> int | None:
    return None if part.migrations is None else len(part.migrations)


def _migrations(plan: Any) -> Iterator[tuple[Any, ...]]:
    """Yield each move with the step in which it arrives. Without a whole plan, its pods' moves."""
    moves = {move: pod.pod for pod in plan.pods for move in pod.migrations or []}
    steps = [enumerate(pod.schedule.steps, 1) for pod in plan.pods if pod.schedule]
    arrival = {(m.vm, m.target): n for own in steps for n, step in own for m in step}
    for move in moves if plan.migrations is None else plan.migrations:
        yield (
            move.vm,
            move.source,
            move.target,
            moves.get(move),
            arrival.get((move.vm, move.target)),
        )


def _racks(plan: Any) -> Iterator[tuple[Any, ...]]:
    """Yield each rack. Of a file without loads, those that its moves and circuits name."""
    for part in plan.pods or [plan]:
        loads = {load.rack: load for load in getattr(part, "racks", None) or []}
        partner = {rack: ", ".join(own) for rack, own in partners_in(part.circuits).items()}
        leaving = Counter(move.source for move in part.migrations or [])
        arriving = Counter(move.target for move in part.migrations or [])
        spots = getattr(part, "hot", None)
        hot = Counter(spot.rack for spot in spots or [])
        for rack in {**loads, **partner, **leaving, **arriving, **hot}:
            figures = (getattr(loads.get(rack), name, None) for name in _LOADS)
            after = leaving[rack], arriving[rack], partner.get(rack)
            count = None if spots is None else hot[rack]
            yield rack, getattr(part, "pod", None), *figures, *after, count
