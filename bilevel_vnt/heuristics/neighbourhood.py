"""Choosing the VMs that are free to move in a restricted model."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from bilevel_vnt.data.arrays import Flags, Ints, group_by
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.instance import Instance


def widened(
    needed: Flags,
    queue: Ints,
    count: int | None = None,
    *,
    fits: Callable[[Flags], bool] = lambda _: True,
) -> Flags:
    """Return the needed VMs and the first others of the queue.

    Those are `count` many, or else as many as keep `fits(movable)` true.
    """
    queue = queue[~needed[queue]]

    def first(number: int) -> Flags:
        movable = needed.copy()
        movable[queue[:number]] = True
        return movable

    if count is None:
        count = bisect_left(range(1, len(queue) + 1), True, key=lambda n: not fits(first(n)))
    return first(count)


def moved_by(pod: Instance, remappings: Sequence[Remapping | None]) -> Flags:
    """Return the VMs that any of the remappings moves."""
    nobody = np.zeros(len(pod.columns.home), dtype=bool)
    return np.logical_or.reduce([nobody, *(each.picked(pod) for each in remappings if each)])


def by_promise(pod: Instance, hints: Sequence[Remapping]) -> Ints:
    """Return all VMs: those that the hints move, then small ones on overloaded and hot racks."""
    c, now = pod.columns, evaluate(pod, current_state(pod))
    first_moved = np.full(len(c.vm_ids), math.inf)
    for position, hint in reversed(list(enumerate(hints))):
        first_moved[hint.rack_of != c.home] = position
    fitting, cool = (~flags[c.home].any(axis=1) for flags in (now.overloaded, now.hot))
    return np.lexsort((c.size, cool, fitting, first_moved))


def relief_order(pod: Instance, picked: Flags) -> Ints:
    """Return all VMs: first those that most relieve the racks that evict or are hot."""
    c, racks = pod.columns, len(pod.columns.rack_ids)
    before = evaluate(pod, current_state(pod))
    stressed = before.overloaded | before.hot[:, [0, 0, 1, 2]]
    evicts = np.bincount(c.home[picked], minlength=racks) > 0
    turn = np.full(len(c.home), np.inf)
    for resource, demand in enumerate(c.demand.T):
        largest_first = np.argsort(-demand, kind="stable")
        _, rank = group_by(c.home[largest_first], racks)
        pace = np.where(stressed[:, resource], 1, 4) * np.where(evicts, 1, 2)
        turns = (rank + 1) * pace[c.home[largest_first]]
        turn[largest_first] = np.minimum(turn[largest_first], turns)
    return np.lexsort((c.size, turn))


def busiest_first(pod: Instance, evicted: Flags) -> Ints:
    """Return all VMs, by their rack's utilisation once the evicted and larger VMs have left."""
    c = pod.columns
    cpu, level = np.where(evicted, 0.0, c.cpu), np.zeros(len(c.home))
    for vms, capacity in zip(group_by(c.home, len(c.rack_ids))[0], c.capacity[:, 0], strict=True):
        smallest_first = vms[np.argsort(cpu[vms], kind="stable")]
        level[smallest_first] = np.cumsum(cpu[smallest_first]) / (capacity or 1.0)
    return np.argsort(-level, kind="stable")
