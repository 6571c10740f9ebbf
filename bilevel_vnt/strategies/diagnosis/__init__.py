"""Why a pod has no plan, and the least extra capacity that would give it one.

`plain` needs only the arrays, `unchanged` a solver, and `changed` the Pyomo model.
"""

from contextlib import suppress
from importlib import import_module

from bilevel_vnt.clock import OutOfTimeError
from bilevel_vnt.errors import BilevelError
from bilevel_vnt.plan.plan import Diagnosis
from bilevel_vnt.strategies.diagnosis.amounts import Remedy, by_rack
from bilevel_vnt.strategies.task import Task


def diagnose(task: Task) -> Diagnosis:
    """Explain a pod that is proven to have no plan, as far as the task's clock allows."""
    method = import_module(f"{__name__}.{'changed' if task.changed else 'unchanged'}")
    causes, remedy = [], Remedy()
    # The proof stands whatever happens here, such as a user's rule failing on other capacities.
    with suppress(OutOfTimeError, BilevelError):
        causes = method.causes(task.handed_on(task.clock.share(0.5)))
    with suppress(OutOfTimeError, BilevelError):
        remedy = method.remedy(task)

    causes = causes or ["The constraints cannot all hold; which of them conflict was not found."]
    if remedy.extra is not None and remedy.extra.any():
        return Diagnosis(causes, by_rack(task.pod, remedy.extra), remedy.proven)
    return Diagnosis(
        [*causes, remedy.remark or "The extra capacity for a plan was not worked out."]
    )
