"""The restricted model without its routing rows, where those are costly and not needed."""

from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.matrix.compiled_model import CompiledModel


def compile_lean(task: Task, movable: Flags) -> CompiledModel:
    if _skips_routing(task, movable):
        return task.source.restricted(movable, task.clock, routing=False)
    return task.compiled(movable)


def lean_traits(task: Task, movable: Flags) -> Traits:
    """Return the traits of `compile_lean`, its size among them."""
    return Traits(task, movable, routing=not _skips_routing(task, movable))


def _skips_routing(task: Task, movable: Flags) -> bool:
    """Tell whether the instance's arrays may count the hot ports in place of many rows."""
    if task.changes is not None or task.options.recipe.formulation != "compact":
        return False
    return not Traits(task, movable).cheap_model
