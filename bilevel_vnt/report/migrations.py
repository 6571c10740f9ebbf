"""A plan's migrations as a table, for the page and as CSV."""

from typing import Any

import numpy as np

from bilevel_vnt._runtime.files import FilePath, write_atomically
from bilevel_vnt.io.tables.csv_cells import to_csv
from bilevel_vnt.report.review import PodReview, Review

HEADERS = ("vm", "from", "to", "pod", "vnt", "cpu", "memory", "size", "free")


def moves_of(pod: PodReview) -> dict[str, list[Any]]:
    """The pod's migrations by column. Racks are given by position."""
    c = pod.pod.columns
    rack_of = c.home if pod.remapping is None else pod.remapping.rack_of
    moved = np.flatnonzero(rack_of != c.home)
    source, target = c.home[moved], rack_of[moved]
    return {
        "vm": [c.vm_ids[vm] for vm in moved],
        "from": source.tolist(),
        "to": target.tolist(),
        "vnt": [c.vnts[vm] for vm in moved],
        "cpu": c.cpu[moved].tolist(),
        "memory": c.memory[moved].tolist(),
        "size": c.size[moved].tolist(),
        "free": (c.partner[source] == target).tolist(),
    }


def write_migrations(reviewed: Review, path: FilePath) -> None:
    """One row a migration, from every pod that has a plan."""
    rows: list[tuple[Any, ...]] = []
    for pod in reviewed.pods:
        moves, racks = moves_of(pod), pod.pod.columns.rack_ids
        moves |= {end: [racks[rack] for rack in moves[end]] for end in ("from", "to")}
        moves["pod"] = [pod.name] * len(moves["vm"])
        rows += zip(*(moves[header] for header in HEADERS), strict=True)
    write_atomically(path, to_csv(HEADERS, rows))
