"""A simulation's summary for the terminal."""

from rich.console import Group, RenderableType

from bilevel_vnt._runtime.tables import table
from bilevel_vnt._runtime.text import count, printable
from bilevel_vnt.experiments.simulation.results import Simulation, TableRow, with_interval

_TITLES = {
    "leader_objective": "leader's\nobjective",
    "follower_objective": "follower's\nobjective",
    "hotspot_ratio": "hot-spot ratio",
    "hotspots_per_step": "hot-spots,\nall steps",
    "circuits_changed": "circuits\nchanged",
}


def summary_table(simulation: Simulation) -> RenderableType:
    rows = simulation.summary
    if not rows:
        return "No run was finished by all strategies."
    means = simulation.headline
    titles = _TITLES | ({"latency": "paper's\nlatency"} if "leader_objective" in means else {})
    headers = "triggered", "no plan", *(titles.get(n, n) for n in means), "best reply", "CPU s"
    cells = [[row["strategy"], *_cells(row, means)] for row in rows]
    grid = table(["strategy", *headers], cells, headers, pad_edge=False, collapse_padding=True)
    runs = rows[0]["runs"]
    title = f"{count(runs, 'run')} of {count(rows[0]['steps'] // runs, 'step')}"
    return Group(title, "", grid, "", *_notes(simulation))


def _cells(row: TableRow, means: tuple[str, ...]) -> list[str]:
    return [
        f"{row['triggered']:,}",
        f"{row['no_plan']:,}",
        *(with_interval(row[name], row[f"{name}_ci95"]) for name in means),
        f"{row['best_replies']:,}",
        with_interval(row["cpu_seconds"], None),
    ]


def _notes(simulation: Simulation) -> list[str]:
    if not any(row["triggered"] for row in simulation.summary):
        return [
            "No rack ever overflowed. Raise the load, the skew or the variation.",
            *_idle_hint(simulation),
        ]
    notes = [
        "Means are over the steps with a plan, ± the 95% confidence interval over the runs.",
        "best reply: plans whose reply is proven the follower's best. Any other plan can owe a low "
        "latency to extra hot-spots.",
    ]
    for row in simulation.summary:
        if row["no_plan"]:
            notes.append(
                f"{printable(row['strategy'])}: {count(row['no_plan'], 'step')} without a plan, "
                f"{row['infeasible']:,} of them proven infeasible."
            )
    return notes


def _idle_hint(simulation: Simulation) -> list[str]:
    is_hot = any(step["hotspots"] for step in simulation.steps)
    return ["There were hot-spots; --remap-on hotspots remaps those too."] * is_hot
