"""Algorithm 1: the follower's reply to every feasible selection."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.high_point import open_choices, require_countable
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.matrix.compiled_model import CompiledModel

_MOST_CHOICES = 2**18  # more would take hours


def solve(task: Task) -> Result:
    vms = int(np.sum(~task.rules.pinned & task.rules.may_stay))
    if 2**vms > _MOST_CHOICES and not Traits(task).quick_model:
        raise _too_large(task, vms)
    compiled, follower = task.compiled(), Follower(task, on_the_model=True)
    require_countable(compiled, "enumerate")
    columns, milp = open_choices(compiled), compiled.high_point
    sizes = (milp.upper[columns] - milp.lower[columns] + 1).astype(int).tolist()
    if math.prod(sizes) > _MOST_CHOICES:
        raise _too_large(task, math.prod(sizes).bit_length() - 1)

    choices = _feasible_choices(compiled, columns, sizes)
    best: Reply | None = None
    settled = 0
    for tried, values in enumerate(_as_values(compiled, columns, choices)):
        if task.clock.expired:
            break
        task.report(f"selection {tried + 1:,} of {len(choices):,}")
        answer = follower.answer(compiled.picked(values), compiled.choice_in(values))
        settled += answer.conclusive
        if answer.reply is not None and answer.reply.beats(best):
            best = answer.reply

    all_settled = settled == len(choices)
    if best is None:
        result = Result(leader_bound=math.inf if all_settled else -math.inf)
    else:
        result = follower.keeping_circuits(best).as_result(best.value if all_settled else -math.inf)
        result.ties_proven = all_settled
    result.details = {"selections": len(choices), "selections_settled": settled}
    if not all_settled:
        result.notes.append(f"Only {settled:,} of {len(choices):,} selections were settled.")
    return result


def _feasible_choices(compiled: CompiledModel, columns: Ints, sizes: list[int]) -> Floats:
    """Every choice that keeps the leader's rows on the choice alone, fewest migrations first."""
    milp = compiled.high_point
    if (milp.lower > milp.upper).any():
        return np.zeros((0, len(columns)))
    choices = np.indices(sizes).reshape(len(sizes), math.prod(sizes)).T + milp.lower[columns]
    fixed = milp.lower == milp.upper
    undecided = ~fixed
    undecided[columns] = False
    rules = milp.only_rows(~compiled.follower_rows & ~milp.rows_touching(undecided))
    constants = rules.matrix @ np.where(fixed, milp.lower, 0.0)
    for row, weights in enumerate(rules.matrix[:, columns].toarray()):
        activity = choices @ weights + constants[row]
        # Generous on purpose: the follower's solve judges these rows again, exactly.
        slack = 10 * LOAD_TOLERANCE * (rules.row_size[row] + np.abs(choices) @ np.abs(weights))
        keeps = (
            np.maximum(activity - rules.row_upper[row], rules.row_lower[row] - activity) <= slack
        )
        choices = choices[keeps]
    return choices[np.argsort(choices @ compiled.migrations.weights[columns], kind="stable")]


def _as_values(compiled: CompiledModel, columns: Ints, choices: Floats) -> Iterator[Floats]:
    for choice in choices:
        values = compiled.high_point.lower.copy()
        values[columns] = choice
        yield values


def _too_large(task: Task, bits: int) -> UnsupportedError:
    return UnsupportedError(
        f"pod {task.pod.columns.rack_pods[0]!r} has about 2^{bits} selections, and enumerate stops "
        f"at {_MOST_CHOICES:,}; use strategy exact for a proven optimum, "
        "or search for a quick plan"
    )
