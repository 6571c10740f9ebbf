"""An import as the terminal shows it."""

import shlex

from rich.console import RenderableType

from bilevel_vnt._runtime.tables import MAX_TERMINAL_ROWS, paragraph, spaced
from bilevel_vnt._runtime.text import count
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.io.importers.inventory import Import
from bilevel_vnt.model.gallery import called_for


def next_command(imported: Import, file: str) -> str:
    """`solve` where some VM must move, and else `rebalance`."""
    instance = imported.instance
    rules = called_for(instance)
    must_move = "drain" in rules or not evaluate(instance, current_state(instance)).fits
    words = ["solve", file] if must_move else ["rebalance", file, "--max-migrations", "10"]
    words += ["--model", "auto"] * bool(rules)
    return shlex.join(["bilevel-vnt", *words, "--output", "plan.json", "--report", "plan.html"])


def import_summary(imported: Import, file: str) -> RenderableType:
    now = evaluate(imported.instance, current_state(imported.instance))
    overloaded = count(int(now.overloaded.any(axis=1).sum()), "rack")
    state = f"As things stand: {overloaded} over capacity, {count(now.hotspots, 'hot-spot')}."
    left_out = imported.left_out[:MAX_TERMINAL_ROWS] or ["Nothing."]
    if more := imported.left_out[MAX_TERMINAL_ROWS:]:
        left_out.append(f"And {len(more):,} more; --json lists them all.")
    return spaced(
        [
            paragraph("Read", [*imported.read, state]),
            paragraph("Left out", left_out),
            paragraph("Assumed", imported.assumed),
            paragraph("Next", [next_command(imported, file)]),
        ]
    )
