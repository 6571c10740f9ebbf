"""The restricted model without its routing rows, where those are costly and not needed."""

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.row_groups import CHEAP_ROWS


def compile_lean(task: Task, movable: Flags) -> CompiledModel:
    if _skips_routing(task, movable):
        return task.source.compiled_without_routing(movable, task.clock)
    return task.compiled(movable)


def lean_rows(task: Task, movable: Flags) -> int:
    """About how large `compile_lean` is."""
    return task.source.estimated_rows(movable, routing=not _skips_routing(task, movable))


def _skips_routing(task: Task, movable: Flags) -> bool:
    """Under the paper's own rules, the instance's arrays count the hot ports instead."""
    if (
        not task.arrays_suffice
        or task.user_model is not None
        or task.options.recipe.formulation != "compact"
    ):
        return False
    rows = task.source.estimated_rows
    return rows(movable) - rows(movable, routing=False) > CHEAP_ROWS
