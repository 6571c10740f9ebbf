"""Other plans that tie with a given one on every aim, those with the least waiting first."""

from collections.abc import Callable, Iterator

import numpy as np

from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping, evaluate, rack_loads
from bilevel_vnt.data.tolerances import same_latency, tied_with
from bilevel_vnt.heuristics.neighbourhood import relief_order, widened
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Milp, Row, no_good_cut

_MOST_PLANS, _QUICK_PLANS = 60, 6
_NODES = 500


def tied_replies(
    task: Task,
    given: Remapping,
    choice: dict[str, float],
    fits: Callable[[Flags], bool],
    *,
    one_level: bool,
    quick: bool,
) -> Iterator[Reply]:
    """Yield the ties. With two levels, one that moves other VMs is a proven best reply.

    As many VMs are free to move as `fits` allows.
    """
    pod, picked, evaluator = task.pod, given.picked(task.pod), task.evaluator
    own = evaluator.reply(given, choice or None)
    if own is None:
        return
    movable = widened(picked, relief_order(pod, picked), fits=fits)
    compiled, latency = task.compiled(movable), evaluate(pod, given).latency
    milp = _least_waiting(compiled).with_rows(
        [
            compiled.leader_objective.at_most(tied_with(own.value)),
            compiled.follower_objective.no_worse_than(own.cost),
            compiled.migrations.at_most(own.migrations),
            compiled.hotspots.at_most(own.hotspots),
        ]
    )
    follower, other = Follower(task), given
    for _ in range(_QUICK_PLANS if quick else _MOST_PLANS):
        vms = np.flatnonzero(compiled.movable)
        milp = milp.with_rows(
            [no_good_cut(compiled.place[vms, other.rack_of[vms]], np.ones(len(vms)))]
        )
        if (values := task.exact_backend.solve(milp, task.clock, nodes=_NODES).values) is None:
            return
        other = compiled.remapping(values)
        reply = evaluator.reply(other, compiled.choice_in(values))
        if not (
            reply and _ties(reply, own) and same_latency(evaluate(pod, other).latency, latency)
        ):
            continue
        if one_level or (np.array_equal(other.picked(pod), picked) and reply.choice == own.choice):
            yield reply
            continue
        best = follower.answer(other.picked(pod), reply.choice, start=other).reply
        if best is not None and best.proven and _ties(best, own):
            yield reply
        else:
            stays = compiled.stays[vms]
            milp = milp.with_rows([no_good_cut(stays, values[stays])])


def _ties(reply: Reply, other: Reply) -> bool:
    pairs = (reply.value, other.value), (reply.cost, other.cost), (reply.offset, other.offset)
    return reply.migrations == other.migrations and all(same_latency(*pair) for pair in pairs)


def one_step_rows(compiled: CompiledModel) -> list[Row]:
    """Return rows that keep the arrivals on each rack within the room that it has at the start."""
    c, rows = compiled.pod.columns, []
    room = np.maximum(c.capacity - rack_loads(compiled.pod, c.home), 0.0)
    for rack, resource in np.ndindex(len(c.rack_ids), 2):
        guests = (compiled.place[:, rack] != NO_COLUMN) & compiled.movable & (c.home != rack)
        unit = c.capacity[rack, resource] or 1.0
        weights = c.demand[guests, resource] / unit
        most = float(room[rack, resource] / unit)
        rows.append(Row(compiled.place[guests, rack], weights, upper=most))
    return rows


def _least_waiting(compiled: CompiledModel) -> Milp:
    """Minimise how far the arrivals exceed that room."""
    rows = one_step_rows(compiled)
    first, numbers = len(compiled.high_point.row_upper), np.arange(len(rows))
    return compiled.high_point.with_rows(rows).add_slack(first + numbers, numbers, -1.0, len(rows))[
        0
    ]
