"""The restricted model without its routing rows, where those are costly and not needed."""

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.size_limits import LIMITS


def compile_lean(task: Task, movable: Flags) -> CompiledModel:
    if _skips_routing(task, movable):
        return task.source.restricted(movable, task.clock, routing=False)
    return task.compiled(movable)


def lean_rows(task: Task, movable: Flags) -> int:
    """Return about how large `compile_lean` is."""
    return task.estimated_rows(movable, routing=not _skips_routing(task, movable))


def _skips_routing(task: Task, movable: Flags) -> bool:
    """Tell whether the instance's arrays may count the hot ports in place of many rows."""
    if task.changes is not None or task.options.recipe.formulation != "compact":
        return False
    rows = task.estimated_rows
    return rows(movable) - rows(movable, routing=False) > LIMITS.cheap_rows
