"""Listing the placements that may keep the rows and beat a value, in batches and depth first.

Each level of the tree decides one linking variable or one VM. A node keeps sums to which every
decision adds at least 0, so a node above a limit has no leaf below it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.matrix.measures import ONE, Placements
from bilevel_vnt.matrix.system import System

_CELLS = 150_000  # of the sums in one batch of nodes
_CALL = 1_000  # nodes that take as long as a step's calls of NumPy
_SAMPLE = 300  # nodes on each level, for an estimate
_ROUNDING = 1e-12

Promising = Callable[[Floats, Any], Flags]  # of a bound on the value, and on the migrations


@dataclass(frozen=True, eq=False)
class _Nodes:
    depth: int
    placements: Placements  # nodes × decisions, as far as they are made
    sums: Floats  # rows × nodes


class _Sums(NamedTuple):
    root: Floats  # with the least that each decision adds
    adds: Floats  # decisions × options × rows, beyond that least
    limits: Floats
    allowed: Flags  # decisions × options


class PlacementTree:
    """The sums are the migrations, some bounds on the leader's value, and the rows to keep."""

    def __init__(self, system: System, *, follower_alone: bool = False) -> None:
        changes, measures = system.changes, system.measures
        spans = (changes.milp.upper - changes.milp.lower)[changes.linking].astype(int) + 1
        sizes = np.append(np.full(measures.vms, measures.racks), spans)
        self.allowed = np.arange(sizes.max(initial=1)) < sizes[:, None]  # decisions × options
        self.order = np.append(np.arange(measures.vms, len(sizes)), _hardest_first(system))
        values, checks = _additive_rows(system, follower_alone)
        self.values = slice(1, 1 + values.shape[0])

        decision, option = np.nonzero(self.allowed)
        nothing = np.where(np.arange(len(sizes)) < measures.vms, NOBODY, 0).astype(np.int16)
        singles = np.tile(nothing[:, None], 1 + len(decision))
        singles[decision, 1 + np.arange(len(decision))] = option
        measured, rows = measures.of(singles)[: measures.linear], sparse.vstack([values, checks])
        self._base = np.append(0.0, rows @ measured[:, 0])
        self._adds = np.zeros((*self.allowed.shape, len(self._base)))
        self._adds[decision, option, 1:] = (rows @ (measured[:, 1:] - measured[:, :1])).T
        away = np.arange(self.allowed.shape[1]) != measures.columns.home[:, None]
        self._adds[: measures.vms, :, 0] = away
        self.home = measures.columns.home
        self.work = 0.0  # so far, in cells of arrays

    def leaves(
        self, promising: Promising, migrations: range, allowed: Flags | None = None
    ) -> Iterator[Placements]:
        """Yield the placements with so many migrations, and an empty batch for each inner node."""
        walk = _Walk(self._reduced(allowed), self, promising, migrations)
        stack, step = [walk.root], max(64, _CELLS // len(walk.root.sums))
        while stack:
            nodes = stack.pop()
            if nodes.depth == len(self.order):
                yield np.ascontiguousarray(nodes.placements[walk.open(nodes)].T)
                continue
            parent, option = walk.branches(nodes)
            self.work += walk.work(len(parent) + _CALL)
            for start in reversed(range(0, len(parent), step)):
                part = slice(start, start + step)
                stack.append(walk.children(nodes, parent[part], option[part]))
            yield nodes.placements[:0].T

    def estimate(
        self, promising: Promising, migrations: range, allowed: Flags | None = None
    ) -> tuple[float, float]:
        """Return about how many leaves there are, and the work to list them (Knuth's estimator)."""
        walk = _Walk(self._reduced(allowed), self, promising, migrations)
        random, nodes, weight, work = np.random.default_rng(0), walk.root, 1.0, 0.0
        while nodes.depth < len(self.order):
            parent, option = walk.branches(nodes)
            work += walk.work(weight * len(parent))
            sample = np.sort(random.permutation(len(parent))[:_SAMPLE])
            weight *= len(parent) / max(len(sample), 1)
            nodes = walk.children(nodes, parent[sample], option[sample])
        return weight * float(walk.open(nodes).sum()), work

    def _reduced(self, allowed: Flags | None) -> _Sums:
        """Return the sums without the options that break a row, and the rows that none can."""
        is_check, before = np.arange(len(self._base)) >= self.values.stop, -1
        allowed = self.allowed if allowed is None else allowed
        while before != (before := allowed.sum()):
            least = np.where(allowed[..., None], self._adds, np.inf).min(axis=1, initial=np.inf)
            least[np.isinf(least)] = 0.0
            root, adds = self._base + least.sum(axis=0), self._adds - least[:, None]
            limits = np.where(
                is_check, _ROUNDING * np.abs(self._adds).max(axis=1).sum(axis=0), np.inf
            )
            allowed = allowed & (root + adds <= limits).all(axis=2)
        rows = ~is_check | (root + (adds * allowed[..., None]).max(axis=1).sum(axis=0) > limits)
        return _Sums(root[rows], adds[..., rows], limits[rows], allowed)


@dataclass(frozen=True, eq=False)
class _Walk:
    """One way through the tree, with its options and its range of migrations."""

    sums: _Sums
    tree: PlacementTree
    promising: Promising
    migrations: range

    @property
    def root(self) -> _Nodes:
        count = int(
            self.sums.allowed.any(axis=1).all() and (self.sums.root <= self.sums.limits).all()
        )
        placements = np.zeros((count, len(self.tree.order)), np.int16)
        return _Nodes(0, placements, np.tile(self.sums.root[:, None], count))

    def work(self, nodes: float) -> float:
        return 2.0 * nodes * len(self.sums.root)

    def open(self, nodes: _Nodes) -> Flags:
        """Tell which nodes may lead to a promising leaf within the range of migrations."""
        tree, moves = self.tree, nodes.sums[0]
        few = 2 * self.migrations.stop <= len(tree.order)  # or else looking ahead seldom pays
        least = moves + self._evictions(nodes) if few else moves
        most = moves + len(tree.order) - nodes.depth
        within = (least < self.migrations.stop) & (most >= self.migrations.start)
        return within & self.promising(nodes.sums[tree.values].max(axis=0), least)

    def _evictions(self, nodes: _Nodes) -> Ints:
        """Return how many of the undecided VMs that may stay must leave, for the rows to hold."""
        home, (_, adds, limits, allowed) = self.tree.home, self.sums
        vms = self.tree.order[nodes.depth :]
        vms = vms[vms < len(home)]
        vms = vms[allowed[vms, home[vms]]]
        relief, by_rack = adds[vms, home[vms]], dict[int, Ints]()
        excess = nodes.sums - (limits - relief.sum(axis=0))[:, None]
        for row in np.flatnonzero((excess > 0).any(axis=1)).tolist():
            racks = set(home[vms[relief[:, row] > 0]].tolist())
            shed = np.append(0.0, np.sort(relief[:, row])[::-1].cumsum())
            rack = racks.pop() if len(racks) == 1 else NOBODY
            count = np.searchsorted(shed * (1 + _ROUNDING), excess[row])
            by_rack[rack] = np.maximum(by_rack.get(rack, 0), count)
        return np.maximum(by_rack.pop(NOBODY, 0), sum(by_rack.values()))

    def branches(self, nodes: _Nodes) -> tuple[Ints, Ints]:
        """Return the parent and the option of each child that keeps the rows."""
        decision, is_open, limits = self.tree.order[nodes.depth], self.open(nodes), self.sums.limits
        fits = np.zeros((self.sums.allowed.shape[1], len(is_open)), dtype=bool)
        for option in np.flatnonzero(self.sums.allowed[decision]).tolist():
            adds = self.sums.adds[decision, option]
            rows = np.flatnonzero(adds * (limits < np.inf))
            fits[option] = (nodes.sums[rows] <= (limits - adds)[rows, None]).all(axis=0)
        options, parents = np.nonzero(fits & is_open)
        return parents, options

    def children(self, nodes: _Nodes, parent: Ints, option: Ints) -> _Nodes:
        decision = self.tree.order[nodes.depth]
        placements = nodes.placements.take(parent, axis=0)
        placements[:, decision] = option
        sums, adds = nodes.sums.take(parent, axis=1, mode="clip"), self.sums.adds[decision]
        for own in np.flatnonzero(np.bincount(option)).tolist():
            rows = np.flatnonzero(adds[own])
            start, stop = np.searchsorted(option, [own, own + 1])
            sums[rows, start:stop] += adds[own, rows, None]
        return _Nodes(nodes.depth + 1, placements, sums)


def _additive_rows(
    system: System, follower_alone: bool
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return, over the linear measures, bounds on the value and sums that must be at most 0.

    Every other column is taken at its most favourable bound, or a gauge at one of its floors.
    """
    milp, measures, gauges = system.milp, system.measures, system.gauges
    binds = np.isfinite(system.limits) & (system.follower_rows | (not follower_alone))
    rows = np.vstack([system.value.weights, milp.matrix[binds].toarray()])
    rows = np.column_stack([rows, np.append(system.value.constant, -system.limits[binds])])
    floor_of = np.append(NOBODY, gauges.floor_of[binds])
    parts, of_value = [rows], [np.arange(len(rows)) == 0]
    real = ~milp.integer
    real[system.changes.latency] = True
    for column in np.flatnonzero(gauges.sign * real).tolist():
        floors = rows[floor_of == column]
        floors = floors / np.abs(floors[:, [column]])
        for row in np.flatnonzero(gauges.sign[column] * rows[:, column] > 0).tolist():
            parts.append(rows[row] + abs(rows[row, column]) * floors)
            of_value.append(np.full(len(floors), row == 0))
    rows, is_value = np.vstack(parts), np.concatenate(of_value)

    linear = np.append((system.measure_of != NOBODY) & (system.measure_of < measures.linear), False)
    weights = rows[:, :-1] * ~linear[:-1]
    ends = np.where(weights > 0, milp.lower, np.where(weights < 0, milp.upper, 0.0))
    matrix = np.zeros((len(rows), measures.linear))
    matrix[:, system.measure_of[linear[:-1]]] = rows[:, linear]
    matrix[:, ONE] = np.maximum(rows[:, -1] + (weights * ends).sum(axis=1), -1e300)
    useful = matrix[:, ONE] > -1e300
    useful[0] = True
    return sparse.csr_array(matrix[is_value & useful]), sparse.csr_array(matrix[~is_value & useful])


def _hardest_first(system: System) -> Ints:
    """Order the VMs by groups of old partners, the fullest first, so that dead ends show early."""
    pod = system.changes.pod
    c, load = pod.columns, rack_loads(pod, pod.columns.home)
    capacity, group = np.maximum(c.capacity, 1e-9 * load + 1e-300), c.pairing.groups()
    full, together = (load / capacity).max(axis=1), group[:, None] == group
    joint = ((together @ load) / (together @ capacity)).max(axis=1)
    joint += (together * full).max(axis=1) > 1
    large = (c.demand / capacity[c.home]).max(axis=1)
    return np.lexsort((-large, c.home, -full[c.home], group[c.home], -joint[c.home]))
