"""An import as the terminal shows it."""

import shlex
from collections.abc import Sequence

from rich.console import RenderableType

from bilevel_vnt._runtime.tables import MAX_TERMINAL_ROWS, paragraph, spaced
from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io.importers.account import Import
from bilevel_vnt.io.importers.records import PINNED
from bilevel_vnt.model.gallery import called_for


def next_command(imported: Import, file: str, following: Sequence[str]) -> str:
    """Return the given command, or `solve` if a VM must move, or else `rebalance`."""
    if following:
        return shlex.join(["bilevel-vnt", *following])
    instance = imported.instance
    must_move = (
        "drain" in called_for(instance) or not evaluate(instance, current_state(instance)).fits
    )
    words = ["solve", file] if must_move else ["rebalance", file, "--max-migrations", "10"]
    words += ["--model", "auto", "--output", "plan.json", "--report", "plan.html"]
    return shlex.join(["bilevel-vnt", *words])


def import_summary(imported: Import, advice: str) -> RenderableType:
    now = evaluate(imported.instance, current_state(imported.instance))
    overloaded = count(int(now.overloaded.any(axis=1).sum()), "rack")
    state = f"As things stand: {overloaded} over capacity, {count(now.hotspots, 'hot-spot')}."
    left_out = imported.left_out[:MAX_TERMINAL_ROWS] or ["Nothing."]
    if more := imported.left_out[MAX_TERMINAL_ROWS:]:
        left_out.append(f"And {len(more):,} more; --json lists them all.")
    if any(sentence.startswith(PINNED) for sentence in imported.left_out):
        left_out.append(f"{_blocking(imported.instance)}--unpin lifts the pins.")
    return spaced(
        [
            paragraph("Read", [*imported.read, state]),
            paragraph("Left out or pinned", left_out),
            paragraph("Assumed", imported.assumed),
            paragraph("Next", [advice]),
        ]
    )


def _blocking(instance: Instance) -> str:
    blocking = [
        vm.id
        for vm in instance.vms.values()
        if vm.attributes.get("pinned") and instance.racks[vm.rack].attributes.get("drain")
    ]
    return f"These block the drain: {some_of(blocking)}. " if blocking else ""
