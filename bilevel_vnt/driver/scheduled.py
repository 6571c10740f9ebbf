"""Giving a plan its schedule. Of plans that tie on every aim, one that has an order wins."""

import math
from contextlib import suppress

from msgspec.structs import replace

from bilevel_vnt._runtime.clock import OutOfTimeError, uncharged
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.plan import PodPlan, Schedule
from bilevel_vnt.errors import SolverError
from bilevel_vnt.scheduling.under_rules import schedule_for

# The other strategies' plans are what their own method gives, and stay so.
_OPTIMISERS = ("exact", "search", "enumerate", "pao-pccg", "pao-mibs")
_DESCRIPTION = (
    *("migrations", "circuits", "free_migrations", "hot"),
    *("bottleneck", "overloaded_racks", "racks"),
)
_SECONDS = 20.0  # for all pods' ties together


def scheduled(task: Task, plan: PodPlan, *, one_level: bool) -> PodPlan:
    """Return the plan with its schedule, or an equal plan that is easier to carry out."""
    remapping = remapping_of(task.pod, plan)
    plan.schedule = plan.schedule or schedule_for(task, remapping)
    stops = _stops(plan.schedule)
    quick = stops < math.inf  # a way around a stop is worth less time than one around a deadlock
    if stops == 0 or not (one_level or plan.strategy in _OPTIMISERS):
        return plan
    if quick and task.changes is None:  # not worth loading Pyomo for
        return plan

    def fits(movable: Flags) -> bool:
        traits = Traits(task, movable)
        return traits.cheap_model if quick else traits.quick_model

    if not fits(remapping.picked(task.pod)):
        return plan
    with uncharged():
        load_pyomo()
        from bilevel_vnt.heuristics.tied_plans import tied_replies

    looking = task.subtask(task.clock.share(at_most=max(_SECONDS / task.pods, 2.0)))
    with suppress(OutOfTimeError, SolverError):  # the plan stands as it is
        for reply in tied_replies(
            looking, remapping, plan.variables, fits, one_level=one_level, quick=quick
        ):
            other = task.evaluator.tidied(reply).remapping
            order = schedule_for(task, other, looking.clock)
            described = describe(task.pod, other, plan.strategy)
            if _stops(order) < stops and described.hotspots == plan.hotspots:
                valuation = task.evaluator.value(other, Result(other, choice=reply.choice))
                task.load_into_model(other, reply.choice)
                fields = {name: getattr(described, name) for name in _DESCRIPTION}
                fields |= {n: getattr(valuation, n) for n in ("variables", "follower_variables")}
                plan = replace(plan, schedule=order, **fields)
                if one_level and (other.picked(task.pod) != remapping.picked(task.pod)).any():
                    plan.follower_bound, plan.reply_proven, plan.tie_settled = None, False, False
                if (stops := _stops(order)) == 0:
                    break
    return plan


def _stops(order: Schedule) -> float:
    """Return how often VMs stop on their way; infinity if there is no order."""
    moves = [move.vm for step in order.steps for move in step]
    return len(moves) - len(set(moves)) if order.status == "ordered" else math.inf
