"""Both levels as one small MILP that counts VMs by flavour, for a pod in which no port can be hot.

Real VMs come in a few sizes. One whole number says how many leave a batch, and one how many of a
flavour arrive on a rack. The user's rows and objectives are rewritten in those numbers.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.flavours import Flavours
from bilevel_vnt.matrix.milp import Linear, Milp, finite_size
from bilevel_vnt.matrix.units import longest_time, shortest_time, time_unit


def flavour_model(
    rules: PlacementRules,
    changes: Changes | None,
    other_rows: Flags,
    picked: Flags | None,
    *,
    most_columns: int,
) -> "FlavourModel | None":
    """Return the model, or None if links or circuits matter or it would have too many columns.

    With `picked`, exactly those VMs move.
    """
    c = rules.pod.columns
    if (
        c.bandwidth.sum() > rules.hot_above[:, 2:].min()
        or rules.lifted.time.any()
        or rules.lifted.circuit_time
    ):
        return None
    singled_out, kind_at_home = np.zeros(len(c.home), bool), np.zeros(len(c.home), np.int64)
    user = None
    if changes is not None:
        if (changes.kind == Kind.CIRCUIT).any() or len(changes.linking):
            return None
        places, matrix = changes.kind == Kind.PLACE, changes.milp.matrix
        bans = ~other_rows & (np.diff(matrix.indptr) == 1) & changes.milp.rows_touching(places)
        user = changes.milp.only_rows(~bans)  # `rules.allowed` has those
        costs = sparse.csr_array(np.array([aim.weights for aim in changes.objectives]))
        terms = sparse.vstack([user.matrix, costs], format="csc")
        elsewhere = places & (np.diff(terms.indptr) > 0) & (np.arange(len(places)) >= len(c.home))
        singled_out[changes.first[elsewhere]] = True
        kind_at_home = _column_kinds(terms[:, : len(c.home)])
    flavours = Flavours.of(rules, singled_out, kind_at_home, picked)
    if flavours.takers.sum() > most_columns:
        return None
    return FlavourModel(rules, flavours, changes, user)


class FlavourModel:
    """`milp` has the rows. The `aims` are both levels' objectives, and then the migrations."""

    def __init__(
        self, rules: PlacementRules, flavours: Flavours, changes: Changes | None, user: Milp | None
    ) -> None:
        self.rules, self.flavours, self.pod = rules, flavours, rules.narrowed_pod
        c, added = self.pod.columns, 0 if changes is None else int(changes.added.sum())
        self.home, self.racks = c.home[flavours.sample], len(c.rack_ids)
        # Each batch with each old partner of its rack. `optical` counts the VMs that go that way.
        self.paired, self.port = np.nonzero(c.pairing.partners[self.home] != NOBODY)
        self.partner = c.pairing.partners[self.home[self.paired], self.port]
        self.taken, self.taker = np.nonzero(flavours.takers)
        sizes = 3 * self.racks, 1, added, len(self.home), len(self.paired), len(self.taken)
        self.width = sum(sizes)
        parts = np.split(np.arange(self.width), np.cumsum(sizes)[:-1])
        self.hot, (self.latency,), self.added, self.leave, self.optical, self.arrive = parts
        self.typical = flavours.sample[np.unique(flavours.flavour, return_index=True)[1]]
        self.arrival_of = np.full(flavours.takers.shape, NOBODY)
        self.arrival_of[self.taken, self.taker] = self.arrive

        self.load_now = rack_loads(self.pod, c.home)
        self.load_change = [self._by_rack(demand) for demand in c.demand.T]
        self.times = self._times()
        self.quickest_move = float(np.nan_to_num(shortest_time(self.pod), posinf=1.0))
        self.longest_time = longest_time(self.pod)
        self.milp = self._columns()
        self._define_loads()
        self._define_moves()
        self.hotspots, migrations = self._sum_of(self.hot), self._sum_of(self.leave)
        self.aims = [self.hotspots, self._sum_of(self.latency), migrations]
        if changes is not None and user is not None:
            self._add_changes(changes, user)

    def within(self, latency: float | None, migrations: int | None) -> Milp:
        """Return the rows with these budgets."""
        milp = (
            self.milp if latency is None else _with_block(self.milp, self.times, -np.inf, latency)
        )
        return milp if migrations is None else milp.with_rows([self.aims[2].at_most(migrations)])

    def placement(self, values: Floats) -> Ints:
        whole = np.rint(values).astype(np.int64)
        arriving = np.where(self.flavours.takers, whole[self.arrival_of], 0)
        optical = np.column_stack([self.paired, self.partner, whole[self.optical]])
        return self.flavours.placement(whole[self.leave], optical, arriving)

    def fixed_to(self, milp: Milp, rack_of: Ints) -> Milp:
        """Fix the counts to those of a placement that keeps the rules."""
        c, flavours, counts = self.pod.columns, self.flavours, np.zeros(self.width)
        moved = np.flatnonzero((rack_of != c.home) & (flavours.batch_of != NOBODY))
        batch, port = flavours.batch_of[moved], c.pairing.port(c.home[moved], rack_of[moved])
        np.add.at(counts, self.leave[batch], 1)
        np.add.at(
            counts, self.optical[(np.searchsorted(self.paired, batch) + port)[port != NOBODY]], 1
        )
        np.add.at(counts, self.arrival_of[flavours.flavour[batch], rack_of[moved]], 1)
        columns = np.concatenate([self.leave, self.optical, self.arrive])
        return milp.fixing(columns, counts[columns])

    def with_exact_latency(self, values: Floats) -> Floats:
        """Return the values with the latency at its floor, unless something wants it higher."""
        exact = values.copy()
        slowest = (self.times @ values).max(initial=0.0)
        exact[self.latency] = slowest * (slowest > 1e-9 * self.quickest_move)  # free moves cancel
        wanted = self.milp.integer[self.latency] or any(
            a.weights[self.latency] < 0 for a in self.aims
        )
        floors = self._latency_floors
        return values if wanted or floors.violations(exact).any() else exact

    @cached_property
    def _latency_floors(self) -> Milp:
        return self.milp.only_rows(self.milp.matrix[:, [self.latency]].toarray().ravel() < 0)

    def _columns(self) -> Milp:
        c, flavours = self.pod.columns, self.flavours
        lower, upper, units = np.zeros(self.width), np.ones(self.width), np.ones(self.width)
        lower[self.leave] = flavours.count * flavours.must_leave
        upper[self.leave], upper[self.optical] = flavours.count, flavours.count[self.paired]
        demand = c.demand[self.typical[self.taken]]
        with np.errstate(divide="ignore", invalid="ignore"):
            fitting = np.where(demand > 0, tolerated(c.capacity[self.taker]) / demand, np.inf)
        in_all = np.bincount(flavours.flavour, flavours.count, len(flavours.takers))
        upper[self.arrive] = np.minimum(np.floor(fitting.min(axis=1)), in_all[self.taken])
        upper[self.latency], units[self.latency] = np.inf, time_unit(self.pod)
        none, integer = np.zeros(0), np.arange(self.width) != self.latency
        empty = sparse.csr_array((0, self.width))
        return Milp(empty, none, none, none, lower, upper, integer, units, 0 * units)

    def _define_loads(self) -> None:
        """Add Eqs. 7 and 15. A load is a multiple of its demands' divisor, and so is its limit."""
        c, racks = self.pod.columns, np.arange(self.racks)
        for k in np.flatnonzero(c.demand.any(axis=0)).tolist():
            most = _reachable(tolerated(c.capacity[:, k]), c.demand[:, k])
            cool = np.minimum(_reachable(self.rules.hot_above[:, k], c.demand[:, k]), most)
            cool = cool if k < 2 else most
            relief = self._entries(racks, self.hot[::3], cool - most, self.racks)
            self._add(self.load_change[k] + relief, -np.inf, cool - self.load_now[:, k])
            if k < 2:
                self._add_covers(self.load_now[:, k] - cool, c.demand[self.flavours.sample, k])

    def _add_covers(self, excess: Floats, demand: Floats) -> None:
        """Let a rack be cool only if enough VMs leave. It is implied, and tightens the LP."""
        largest, racks = np.zeros(self.racks), np.arange(self.racks)
        np.maximum.at(largest, self.home, demand)
        needed = np.ceil(np.maximum(excess, 0.0) / np.where(largest > 0, largest, np.inf) - 1e-9)
        leaving = self._entries(self.home, self.leave, 1.0 * (demand > 0), self.racks)
        hot = self._entries(racks, self.hot[::3], needed, self.racks)
        self._add((leaving + hot)[needed > 0], needed[needed > 0], np.inf)

    def _define_moves(self) -> None:
        """Let as many of a flavour arrive as leave, and add Eq. 16."""
        flavours = self.flavours
        left = self._entries(flavours.flavour, self.leave, 1.0, len(flavours.takers))
        self._add(
            left - self._entries(self.taken, self.arrive, 1.0, len(flavours.takers)), 0.0, 0.0
        )
        channels = np.arange(self.times.shape[0])
        self._add(
            self.times - self._entries(channels, self.latency, 1.0, len(channels)), -np.inf, 0.0
        )

        batches, row = np.unique(self.paired, return_inverse=True)
        leaving = self._entries(np.arange(len(batches)), self.leave[batches], 1.0, len(batches))
        self._add(self._entries(row, self.optical, 1.0, len(batches)) - leaving, -np.inf, 0.0)
        arrival = self.arrival_of[flavours.flavour[self.paired], self.partner]
        columns, row = np.unique(arrival, return_inverse=True)
        taken = np.flatnonzero(columns != NOBODY)
        arriving = self._entries(taken, columns[taken], 1.0, len(columns))
        self._add(self._entries(row, self.optical, 1.0, len(columns)) - arriving, -np.inf, 0.0)

    def _times(self) -> Any:
        """Return each channel's time. A move is electrical unless `optical` counts it."""
        c, home, count = (
            self.pod.columns,
            self.home[self.paired],
            self.pod.columns.channels.free + 1,
        )
        size, taken = c.size[self.flavours.sample], c.size[self.typical[self.taken]]
        data = self._entries(2 * self.home, self.leave, size, count)
        data += self._entries(2 * self.taker + 1, self.arrive, taken, count)
        circuit, _ = c.channels.used_by(home, self.partner)
        for channel, sign in ((2 * home, -1), (2 * self.partner + 1, -1), (circuit, 1)):
            data += self._entries(channel, self.optical, sign * size[self.paired], count)
        return sparse.csr_array(sparse.diags_array(1 / c.channels.bandwidth) @ data)[:-1]

    def _add_changes(self, changes: Changes, user: Milp) -> None:
        """Add the rows and objectives, with each of their columns as `meaning` · x + `constant`."""
        flavours, own = self.flavours, np.flatnonzero(changes.added)
        places = np.flatnonzero(changes.kind == Kind.PLACE)[len(changes.stays) :]
        places = places[flavours.batch_of[changes.first[places]] != NOBODY]
        flavour = flavours.flavour[flavours.batch_of[changes.first[places]]]
        arrival = self.arrival_of[flavour, changes.second[places]]
        same = np.concatenate([changes.hot.ravel(), [changes.latency], own, places[arrival >= 0]])
        ours = np.concatenate([self.hot, [self.latency], self.added, arrival[arrival >= 0]])
        meaning = self._entries(same, ours, 1.0, user.width)
        meaning -= self._entries(flavours.sample, self.leave, 1.0, user.width)  # one for its batch
        for k, change in enumerate(self.load_change):
            racks = np.ones(self.racks), (changes.load[:, k], np.arange(self.racks))
            meaning += sparse.csr_array(racks, shape=(user.width, self.racks)) @ change
        constant = np.zeros(user.width)
        constant[changes.stays], constant[changes.load] = 1.0, self.load_now

        self._add(user.matrix @ meaning, -np.inf, user.row_upper - user.matrix @ constant)
        theirs, ours = np.append(own, changes.latency), np.append(self.added, self.latency)
        ranges = {
            n: getattr(self.milp, n).copy() for n in ("lower", "upper", "integer", "magnitude")
        }
        for name, values in ranges.items():
            values[ours] = getattr(user, name)[theirs]
        self.milp = replace(self.milp, **ranges)
        self.aims[:2] = (
            Linear(aim.weights @ meaning, aim.at(constant)) for aim in changes.objectives
        )

    def _by_rack(self, amounts: Floats) -> Any:
        """Return racks × columns: the amounts that arrive, less those that leave."""
        out, into = amounts[self.flavours.sample], amounts[self.typical[self.taken]]
        left = self._entries(self.home, self.leave, -out, self.racks)
        return left + self._entries(self.taker, self.arrive, into, self.racks)

    def _entries(self, rows: Ints, columns: Any, values: Any, count: int) -> Any:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        return sparse.csr_array((values, (rows, columns)), shape=(count, self.width))

    def _sum_of(self, columns: Any) -> Linear:
        return Linear(np.isin(np.arange(self.width), columns).astype(np.float64))

    def _add(self, block: Any, lower: Any, upper: Any) -> None:
        self.milp = _with_block(self.milp, block, lower, upper)


def _with_block(milp: Milp, block: Any, lower: Any, upper: Any) -> Milp:
    lower, upper = (np.broadcast_to(side, block.shape[0]) for side in (lower, upper))
    matrix = sparse.vstack([milp.matrix, block], format="csr")
    matrix.eliminate_zeros()
    return replace(
        milp,
        matrix=matrix,
        row_lower=np.append(milp.row_lower, lower),
        row_upper=np.append(milp.row_upper, upper),
        row_size=np.append(milp.row_size, finite_size(lower, upper)),
    )


def _reachable(limits: Floats, demands: Floats) -> Floats:
    """Return the highest load within each limit that sums of these demands could have."""
    limits = np.minimum(limits, demands.sum())
    if (demands % 1).any() or demands.sum() > 2**53:
        return limits
    divisor = np.gcd.reduce(demands.astype(np.int64))
    return np.floor(limits / divisor) * divisor


def _column_kinds(columns: Any) -> Ints:
    """Return a number for each column of a CSC matrix, the same for equal ones."""
    columns.sort_indices()
    spans = map(slice, columns.indptr[:-1], columns.indptr[1:])
    keys = (columns.indices[span].tobytes() + columns.data[span].tobytes() for span in spans)
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
