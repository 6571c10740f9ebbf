"""Proving that a pod has no plan, by relaxations that keep the rows of both levels."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.bounds import latency_bound
from bilevel_vnt.bilevel.leader_bound import load_relaxation
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.tolerances import just_below
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.matrix.changes import Kind
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Linear, Milp, Row
from bilevel_vnt.matrix.presolve import presolved
from bilevel_vnt.matrix.units import longest_time

_NODES = 200
_NO_AIM = Linear(np.zeros(0))


def ruled_out_by_loads(
    task: Task, budgets: Budgets = Budgets(), rules: Flags | bool = True
) -> bool:
    """Tell whether no choice of VMs to stay leaves loads that keep the rules and budgets.

    It leaves open where the other VMs go, so it is quick on a pod of any size. `rules` flags the
    user's rows to keep.
    """
    changes = task.source.reading
    latency = just_below(latency_bound(task.rules, longest_time(task.pod)))
    if latency > budgets.tolerated_latency:
        return True
    away = (changes.kind == Kind.PLACE) & (np.arange(changes.milp.width) >= len(changes.stays))
    left_to_search = ~task.other_rows & changes.milp.rows_touching(away)
    milp = changes.milp.only_rows(rules & ~left_to_search).bounded([changes.latency], lower=latency)
    if (most := budgets.migrations) is not None:
        milp = milp.with_rows([Row(changes.stays, -1.0, upper=most - len(changes.stays))])
    milp, _ = presolved(milp, np.ones(len(milp.row_upper), dtype=bool), changes.added, [_NO_AIM])
    if len(milp.row_upper) == 0:
        return False
    return _is_infeasible(task, load_relaxation(replace(changes, milp=milp), task.rules))


def ruled_out_without_routing(task: Task, budgets: Budgets = Budgets()) -> bool:
    """Tell whether the whole model has no point, even if no link is counted as electrical."""
    everyone = np.ones(len(task.pod.columns.home), dtype=bool)
    with suppress(OutOfTimeError):
        if Traits(task, routing=False).restrictable_model:
            compiled = task.source.restricted(everyone, task.clock, routing=False)
            return _is_infeasible(
                task, compiled.without_hotspots.with_rows(budget_rows(budgets, compiled))
            )
    return False


def budget_rows(budgets: Budgets, compiled: CompiledModel) -> list[Row]:
    """Return the budgets as rows on the placement, which hold whatever a rule does to Eq. 16."""
    c, place, rows = compiled.pod.columns, compiled.place, []
    if budgets.migrations is not None:
        rows.append(compiled.migrations.at_most(budgets.migrations))
    if budgets.latency is not None:
        vm, target = np.nonzero((place != NO_COLUMN) & (c.size > 0)[:, None])
        for used in c.channels.used_by(c.home[vm], target):
            for channel in np.setdiff1d(used, c.channels.free).tolist():
                own = used == channel
                times = c.size[vm[own]] / c.channels.bandwidth[channel]
                rows.append(Row(place[vm[own], target[own]], times, upper=budgets.latency))
    return rows


def _is_infeasible(task: Task, milp: Milp) -> bool:
    found = task.exact_backend.solve(milp.minimising(_NO_AIM), task.clock, nodes=_NODES)
    return found.infeasible
