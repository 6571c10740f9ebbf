"""The user's changes as the records that `formulas.py` works on.

An added variable that is no gauge needs a solver. The search leaves out its rows, and so only
estimates such a model. Each plan is then checked and valued on all the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.heuristics.local_search import state as records
from bilevel_vnt.heuristics.local_search.state import State, load_units, spans
from bilevel_vnt.matrix.big_m import useful_ranges
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.gauges import Gauges, find_gauges, with_implied_integers
from bilevel_vnt.matrix.milp import Milp, Row, row_numbers
from bilevel_vnt.matrix.units import longest_time

_COST_SCALE = 4096
_HIGHEST_PRICE = 2**24
_TOTAL_UNITS = 2.0**52  # of a formula's terms; a gauge may yet go far beyond its estimated range


@dataclass(frozen=True)
class ObjectiveShape:
    """The leader's objective: latency_weight × latency + the rest."""

    latency_weight: float = 1.0
    typical_weight: float = 0.0  # of a term in the rest
    migration_weight: float = 0.0


def with_formulas(
    state: State, order: Ints, changes: Changes, rows: Flags
) -> tuple[State, ObjectiveShape]:
    """Return an empty state with both objectives and these rows of the changes."""
    table = _Table.of(changes, rows)
    sources, column_of = _sources(table, state, load_units(changes.pod.columns))
    formulas, terms = _formulas(table, sources, column_of)
    number_of = np.full(table.milp.width, NOBODY)
    number_of[column_of] = np.arange(len(sources))

    cost = np.pad(changes.follower_objective.weights, (0, table.milp.width - len(changes.kind)))
    on_hotspots = np.abs(cost[changes.hot][cost[changes.hot] != 0])
    typical = np.median(on_hotspots) if len(on_hotspots) else _typical(cost * table.step)
    formulas["unit"][records.COST] *= _COST_SCALE / typical
    prices = np.clip(cost * _COST_SCALE / typical, -_HIGHEST_PRICE, _HIGHEST_PRICE).round()
    sources["price"] = prices[column_of]
    for name, columns in zip(("it", "uplink", "downlink"), changes.hot.T, strict=True):
        state.racks[f"{name}_price"] = np.maximum(prices[columns], 0)

    rules = np.isin(formulas["role"], (records.FOLLOWERS_RULE, records.LEADERS_RULE))
    broken = rules & (formulas["excess"] > 0)
    levels = np.minimum(formulas["excess"][broken] * formulas["unit"][broken], 1e6)
    violation = (records.VIOLATION * (1.0 + levels)).astype(np.int64)
    of_follower = formulas["role"][broken] == records.FOLLOWERS_RULE
    leader = changes.leader_objective
    shape = ObjectiveShape(
        float(leader.weights[changes.latency]),
        _typical(np.delete(leader.weights * table.step[: len(changes.kind)], changes.latency), 0.0),
        float(np.median(-leader.weights[changes.stays])) if len(order) else 0.0,
    )
    gauges = np.flatnonzero(sources["kind"] == records.GAUGE)
    sources["queued"][gauges], sources["next_queued"][gauges] = 1, np.append(gauges[1:], NOBODY)
    counters = {
        "cost_scale": _COST_SCALE,
        "follower_violation": violation[of_follower].sum(),
        "leader_violation": violation[~of_follower].sum(),
        "queue": gauges[0],
        "figures": (sources["kind"] <= records.SLOWEST).sum(),
        "rules": rules.sum(),
        "circuits": len(state.racks) * (sources["kind"] == records.CIRCUIT).any(),
        "latency": number_of[changes.latency],
        "latency_weight": shape.latency_weight,
        "value_constant": table.constant,
    }
    for name, value in counters.items():
        state.counters[name] = value
    sources_of = _lookup(state, order, sources)
    filled = state._replace(
        sources=sources, formulas=formulas, formula_terms=terms, sources_of=sources_of
    )
    return filled, shape


@dataclass(frozen=True, eq=False)
class _Table:
    """The formulas as rows: both objectives, the rules, and then the floors, gauge by gauge.

    The columns are those of the changes, and then one more for each built-in variable that is a
    gauge. That column is the figure by its definition, and is one of the gauge's floors.
    """

    milp: Milp
    kind: Ints  # of a source, for each column
    first: Ints
    second: Ints
    sign: Ints
    role: Ints  # a column for a floor
    step: Floats  # a typical change of each column
    constant: float  # of the leader's objective

    @classmethod
    def of(cls, changes: Changes, rows: Flags) -> "_Table":
        milp, kept = changes.presolved(changes.milp.without_rows(~rows))
        milp = with_implied_integers(changes, milp)
        gauges = _gauges(changes, milp)
        sign, is_open = gauges.sign, milp.lower < milp.upper
        role = np.where(changes.follower_rows[kept], records.FOLLOWERS_RULE, records.LEADERS_RULE)
        role = np.where(gauges.floor_of == NOBODY, role, gauges.floor_of)
        unknown = changes.added & is_open & (sign == 0)
        visible = ~milp.rows_touching(unknown)
        milp, role = milp.only_rows(visible), role[visible]

        floored = np.isin(np.arange(milp.width), [*np.unique(role), changes.latency])
        defined = np.flatnonzero(floored & ~changes.added)
        kind = np.select(
            [
                changes.kind == k
                for k in (Kind.LOAD, Kind.HOT, Kind.LATENCY, Kind.CIRCUIT, Kind.PLACE)
            ],
            [
                changes.second,
                records.HOT_IT + changes.second,
                records.SLOWEST,
                records.CIRCUIT,
                records.PLACE,
            ],
            records.GAUGE,
        )
        kind = np.append(np.where(floored, records.GAUGE, kind), kind[defined])
        sign = np.append(np.where(changes.added, sign, floored), 0 * defined)
        milp, figures = milp.with_columns(len(defined), integer=False)
        milp.upper[figures[defined == changes.latency]] = longest_time(changes.pod)
        more = [Row([m, g], [1.0, -1.0], upper=0.0) for m, g in zip(figures, defined, strict=True)]

        far_side = np.where(sign > 0, milp.upper, -milp.lower)
        capped = np.flatnonzero((sign != 0) & np.isfinite(far_side) & ~milp.binary)
        more += [Row([g], float(sign[g]), upper=far_side[g]) for g in capped]
        leader = changes.leader_objective.weights * (changes.kind != Kind.LATENCY)
        for weights in (changes.follower_objective.weights, leader):
            columns = np.flatnonzero(weights * ~unknown)
            more.append(Row(columns, weights[columns], upper=0.0))
        role = np.concatenate(
            [role, defined, [records.FOLLOWERS_RULE] * len(capped), [records.OBJECTIVE] * 2]
        )
        order = np.argsort(role, kind="stable")

        step = np.where(milp.integer, 1.0, milp.magnitude)
        step[changes.latency] *= 8  # its unit is an eighth of a VM's time
        first, second = (
            np.append(index, index[defined]) for index in (changes.first, changes.second)
        )
        milp = milp.with_rows(more).only_rows(order)
        return cls(
            milp,
            kind,
            first,
            second,
            sign,
            role[order].astype(np.int64),
            step,
            changes.leader_objective.constant,
        )

    @property
    def base(self) -> Floats:
        """The value of each added variable and gauge while no floor raises it."""
        start = np.where(self.sign < 0, self.milp.upper, self.milp.lower)
        return np.where((self.kind == records.GAUGE) & np.isfinite(start), start, 0.0)


def _gauges(changes: Changes, milp: Milp) -> Gauges:
    """Find the gauges. A built-in variable that is none keeps the value of its definition."""
    built_in = np.isin(changes.kind, (Kind.HOT, Kind.LATENCY))
    candidates = (changes.added & (milp.lower < milp.upper)) | built_in
    found = find_gauges(milp, candidates, changes.added, changes.objectives)
    if (stuck := built_in & (found.sign == 0)).any():
        return find_gauges(milp, candidates & ~stuck, changes.added, changes.objectives)
    return found


def _sources(table: _Table, state: State, units: list[float]) -> tuple[Any, Ints]:
    """Return a record for each column in use, the racks' figures first, and their columns."""
    milp, in_use = table.milp, np.zeros(table.milp.width, dtype=bool)
    in_use[milp.matrix.indices] = True
    columns = np.flatnonzero(in_use)[np.argsort(table.kind[in_use], kind="stable")]
    sources, sign = np.zeros(len(columns), records.SOURCE), table.sign[columns]
    for name in ("kind", "first", "second"):
        sources[name] = getattr(table, name)[columns]
    start = np.where(sign < 0, milp.upper[columns], milp.lower[columns])
    sources["base"], sources["scale"] = table.base[columns], sign
    sources["least"] = np.where(np.isfinite(start), 0.0, -np.inf)
    sources["whole"], sources["binary"] = milp.integer[columns], milp.binary[columns]
    for kind, name in enumerate(RESOURCES):
        loads = sources["kind"] == kind
        sources["scale"][loads] = units[kind]
        sources["second"][loads] = state.racks[name][sources["first"][loads]]  # the room when empty
    return sources, columns


def _formulas(table: _Table, sources: Any, column_of: Ints) -> tuple[Any, Any]:
    """Return the formulas with every source at 0, and their terms. Link the sources to both."""
    milp, role, count = table.milp, table.role, len(table.role)
    number_of = np.full(milp.width, NOBODY)
    number_of[column_of] = np.arange(len(column_of))
    row, column, weight = row_numbers(milp.matrix), milp.matrix.indices, milp.matrix.data
    own = column == role[row]
    size, limit = np.ones(count), milp.row_upper.copy()
    size[row[own]] = np.abs(weight[own])
    limit[row[own]] -= weight[own] * table.base[column[own]]
    limit += LOAD_TOLERANCE * milp.row_size * ((role < 0) | milp.integer[np.maximum(role, 0)])
    row, column, weight = row[~own], column[~own], weight[~own]

    lower, upper = useful_ranges(milp, table.sign > 0, table.sign < 0)
    reach = np.maximum(np.abs(lower), np.abs(upper))
    reach = np.where(np.isfinite(reach), reach, 1e3 * table.step)
    total = np.bincount(row, np.abs(weight) * reach[column], count) + np.abs(limit)
    scale = 2.0 ** np.floor(np.log2(_TOTAL_UNITS / np.where(total > 0, total, 1.0)))
    rules = (role < 0) & (role != records.OBJECTIVE)
    steps = np.bincount(row, np.abs(weight) * table.step[column], count)
    size[rules] = (
        np.where(steps > 0, steps, 1.0) / np.maximum(np.bincount(row, minlength=count), 1)
    )[rules]

    formulas = np.zeros(count, records.FORMULA)
    formulas["excess"], formulas["unit"] = -np.floor(limit * scale), 1 / (scale * size)
    formulas["role"] = np.where(role < 0, role, number_of[np.maximum(role, 0)])
    terms = np.zeros(len(row), records.FORMULA_TERM)
    terms["formula"], terms["source"], terms["weight"] = row, number_of[column], weight * scale[row]
    formulas["first_term"], formulas["end_term"] = np.add(spans(row, count), len(terms))
    sources["first_use"], sources["end_use"] = spans(terms["source"], len(sources))
    sources["first_floor"] = np.searchsorted(role, column_of)
    sources["end_floor"] = np.searchsorted(role, column_of, side="right")
    raised = formulas["role"][(role >= 0) & (formulas["excess"] > 0)]
    sources["raised"] = np.bincount(raised, minlength=len(sources))
    return formulas, np.append(terms[np.argsort(terms["source"], kind="stable")], terms)


def _lookup(state: State, order: Ints, sources: Any) -> Any:
    """Return `sources_of`, set each VM's `watched`, and renumber the sources' VMs by `order`."""
    racks = len(state.racks)
    places, circuits = (
        np.flatnonzero(sources["kind"] == k) for k in (records.PLACE, records.CIRCUIT)
    )
    sources["first"][places] = np.argsort(order)[sources["first"][places]]
    watched = np.unique(sources["first"][places])
    state.vms["watched"][watched] = racks + np.arange(len(watched))
    table = np.full((racks + len(watched), racks), NOBODY, np.int32)
    table[state.vms["watched"][sources["first"][places]], sources["second"][places]] = places
    table[sources["first"][circuits], sources["second"][circuits]] = circuits
    return table


def _typical(weights: Floats, default: float = 1.0) -> float:
    return float(np.median(np.abs(weights[weights != 0]))) if weights.any() else default
