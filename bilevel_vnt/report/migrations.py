"""A plan's migrations as a table, for the page and as CSV."""

from typing import Any

import numpy as np

from bilevel_vnt._runtime.files import FilePath, write_atomically
from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.plan import Migration
from bilevel_vnt.io.tables.csv_cells import for_spreadsheets, to_csv
from bilevel_vnt.report.review import PodReview, Review

HEADERS = ("vm", "from", "to", "pod", "vnt", "cpu", "memory", "size", "free", "step")


def moves_of(pod: PodReview) -> dict[str, list[Any]]:
    """The pod's migrations by column. Racks are given by position."""
    c = pod.pod.columns
    rack_of = c.home if pod.remapping is None else pod.remapping.rack_of
    moved = np.flatnonzero(rack_of != c.home)
    last = {move.vm: number for number, step in enumerate(steps_of(pod), 1) for move in step}
    return _columns(
        pod, moved, c.home[moved], rack_of[moved], [last.get(c.vm_ids[vm]) for vm in moved]
    )


def steps_of(pod: PodReview) -> list[list[Migration]]:
    return pod.claimed.schedule.steps if pod.claimed and pod.claimed.schedule else []


def scheduled_moves_of(pod: PodReview) -> dict[str, list[Any]]:
    """The same in the order of the schedule, with one more row for each stop on a VM's way."""
    c = pod.pod.columns
    rows = [
        (c.vm_index[move.vm], c.rack_index[move.source], c.rack_index[move.target], number)
        for number, step in enumerate(steps_of(pod), 1)
        for move in step
    ]
    if not rows:
        return moves_of(pod)
    moved, source, target, steps = np.array(rows).T
    return _columns(pod, moved, source, target, steps.tolist())


def _columns(
    pod: PodReview, moved: Ints, source: Ints, target: Ints, steps: list[Any]
) -> dict[str, list[Any]]:
    c = pod.pod.columns
    return {
        "vm": [c.vm_ids[vm] for vm in moved],
        "from": source.tolist(),
        "to": target.tolist(),
        "vnt": [c.vnts[vm] for vm in moved],
        "cpu": c.cpu[moved].tolist(),
        "memory": c.memory[moved].tolist(),
        "size": c.size[moved].tolist(),
        "free": (c.channels.pace(source, target) == 0).tolist(),
        "optical": c.pairing.joins(source, target).tolist(),
        "step": steps,
    }


def write_migrations(reviewed: Review, path: FilePath) -> None:
    """One row a move, from every pod that has a plan."""
    rows: list[tuple[Any, ...]] = []
    for pod in reviewed.pods:
        moves, racks = scheduled_moves_of(pod), pod.pod.columns.rack_ids
        moves |= {end: [racks[rack] for rack in moves[end]] for end in ("from", "to")}
        moves["pod"] = [pod.name] * len(moves["vm"])
        rows += zip(*(moves[header] for header in HEADERS), strict=True)
    write_atomically(path, for_spreadsheets(to_csv(HEADERS, rows)))
