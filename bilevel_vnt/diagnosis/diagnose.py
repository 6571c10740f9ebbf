"""`diagnose`: the causes and the remedy, for the paper's model or for a changed one."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.plan import Diagnosis
from bilevel_vnt.diagnosis.extra_capacity import Remedy, by_rack
from bilevel_vnt.errors import BilevelError


def diagnose(task: Task, known: Sequence[str] = ()) -> Diagnosis:
    """Explain a pod that is proven to have no plan, as far as the task's clock allows."""
    rules = "without_rules" if task.changes is None else "with_rules"
    method = import_module(f"bilevel_vnt.diagnosis.{rules}")  # only the first needs Pyomo
    causes, remedy = [*known], Remedy()
    # The proof stands whatever happens here, such as a user's rule failing on other capacities.
    with suppress(OutOfTimeError, BilevelError):
        causes = method.causes(task.subtask(task.clock.share(0.5)), known)
    with suppress(OutOfTimeError, BilevelError):
        remedy = method.remedy(task)

    causes = causes or ["The constraints cannot all hold; which of them conflict was not found."]
    if remedy.extra is not None and remedy.extra.any():
        return Diagnosis(causes, by_rack(task.pod, remedy.extra), remedy.proven)
    return Diagnosis(
        [*causes, remedy.remark or "The extra capacity for a plan was not worked out."]
    )
