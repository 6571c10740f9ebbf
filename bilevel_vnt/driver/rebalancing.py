"""`rebalance`: the fewest hot-spots that budgets on latency and migrations allow."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.bounds import hotspot_bound
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo, open_chosen_backend
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import REBALANCE, Plan, PodPlan, Schedule, Status
from bilevel_vnt.driver.solving import (
    idle_options,
    is_ruled_out,
    plan_pods,
    remappings_to_start_from,
    why_infeasible,
)
from bilevel_vnt.driver.status import finish, why_unknown
from bilevel_vnt.driver.strategy import Strategy
from bilevel_vnt.errors import InputError, SolverError, UnsupportedError
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.coolest_plan import CoolestPlan

_STRATEGIES = ("auto", "exact", "search")
_CUT_SHORT = "The best plan found has no order, so this is the best found that can be carried out."


class _Options(msgspec.Struct):
    max_latency: Annotated[float, msgspec.Meta(ge=0, le=1e100)] | None = None
    max_migrations: Annotated[int, msgspec.Meta(ge=0)] | None = None
    strategy: Literal["auto", "exact", "search"] = "auto"


class _Rebalancing(Strategy):
    """`rebalance` among the strategies of a simulation."""

    option_type = _Options

    def require_ties(self, ties: str) -> None:
        if ties == "pessimistic":
            raise UnsupportedError("rebalance has no follower, so its ties cannot be pessimistic")


REBALANCING = _Rebalancing(REBALANCE, "", proves=True)


def rebalance(
    problem: Any,
    strategy: str = "auto",
    *,
    max_latency: float | None = None,
    max_migrations: int | None = None,
    backend: str | None = None,
    customize: Customize = (),
    formulation: str | None = None,
    ties: str = "optimistic",
    time_limit: float | None = None,
    gap: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    backend_options: Mapping[str, Any] | None = None,
    log: bool = False,
    start: Plan | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Plan for the fewest hot-spots, then the lowest latency, then the fewest migrations.

    Args:
        problem: An instance, or a model from `build_model`.
        strategy: "exact", "search", or "auto", which goes by the pod's size.
        max_latency: The highest latency in each pod.
        max_migrations: The most VMs that move in each pod.
        backend: The MILP solver; "highs" by default.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: "compact" (the default) or "paper".
        ties: Only "optimistic", as there is no follower.
        time_limit: Seconds for all pods together.
        gap: The relative gap at which each MILP may stop. It can cost the proof.
        threads: Threads of the MILP solver.
        seed: The seed of all random choices; 0 by default.
        options: None are taken.
        backend_options: Options of the MILP solver, under its own names.
        log: Print the MILP solver's log on standard error.
        start: A plan whose moves are tried first.
        jobs: Worker processes. `None` is one for each core.
        scheduler: The address of a Dask scheduler.
        progress: A function that is called with short texts.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> bv.rebalance(shop, max_migrations=3).hotspots
        1
    """
    instance, model = instance_and_model(problem, formulation)
    budgets = Budgets(max_latency, max_migrations)
    if strategy not in _STRATEGIES:
        raise UnsupportedError(f"rebalance takes strategy {', '.join(_STRATEGIES)}; not {strategy}")
    REBALANCING.require_ties(ties)
    if options:
        raise InputError(f"rebalance has no option {next(iter(options))!r}; it takes none")
    checked = SolveOptions(
        *(Recipe.of(formulation, customize, model), ties, backend, time_limit, gap, threads, seed),
        log=bool(log),
        backend_options=dict(backend_options or {}),
        start=remappings_to_start_from(instance, start),
    )
    return rebalance_pods(
        instance, strategy, budgets, checked, Workers(jobs, scheduler), model, progress
    )


def rebalance_pods(
    instance: Instance,
    strategy: str,
    budgets: Budgets,
    options: SolveOptions,
    workers: Workers,
    model: Any = None,
    progress: Progress | None = None,
) -> Plan:
    load_pyomo()
    open_chosen_backend(options)
    options = replace(options, recipe=replace(options.recipe, one_level=True))
    work = partial(_rebalance_pod, budgets, strategy)
    plan = plan_pods(instance, REBALANCE, work, options, workers, model, progress)
    plan.options |= {"max_latency": budgets.latency, "max_migrations": budgets.migrations}
    return plan


def _rebalance_pod(budgets: Budgets, strategy: str, task: Task) -> PodPlan:
    with uncharged():
        load_pyomo()
        from bilevel_vnt.heuristics.coolest_plan import CoolestPlan

    name, found = REBALANCING, CoolestPlan(task, budgets, strategy)
    result, order = Result(leader_bound=math.inf), None
    try:
        if not is_ruled_out(task, budgets):
            found.run()
            result, order = _as_result(task, budgets, found)
        plan = finish(task, name, result)
    except SolverError as error:
        return finish(task, name, Result(notes=[f"Failed: {error}"]))

    if plan.status.has_remapping:
        bound = 0.0 if task.unresolvable else min(max(found.bound, 0), plan.hotspots or 0)
        plan.schedule = order
        plan.hotspots_bound = round(bound) if plan.follower_minimises_hotspots else None
        plan.details["hotspots_bound"] = plan.hotspots_bound
    elif plan.status is Status.UNKNOWN:
        plan.notes += why_unknown(task, strategy)
    elif budgets == Budgets() or is_ruled_out(task):
        plan.diagnosis = why_infeasible(task)
    else:
        plan.notes.append("No plan fits the racks within these budgets; solve finds the fastest.")
    return plan


def _as_result(
    task: Task, budgets: Budgets, found: "CoolestPlan"
) -> tuple[Result, Schedule | None]:
    """Return the result, and its schedule if that was needed to choose the plan."""
    if found.best is None:
        return Result(leader_bound=math.inf if found.proven else -math.inf), None
    with uncharged():
        from bilevel_vnt.scheduling.runnable_plan import RunnablePlan

    runnable = RunnablePlan(task, budgets, found.best, proven=found.proven)
    runnable.run()
    remapping = runnable.reply.remapping
    notes = idle_options(task, REBALANCE) if found.found_by == "search" else []
    notes += [_CUT_SHORT] * (balance_rank(runnable.reply, found.best) > 0)
    result = Result(remapping, ties_proven=runnable.proven, notes=notes, delegate=found.found_by)
    if task.rules.complete:
        # Without a limit on the latency, the coolest plan of all is the coolest reply too.
        own = hotspot_bound(task.pod, remapping.picked(task.pod))
        result.follower_bound = max(own, found.bound if budgets.latency is None else 0)
    return result, runnable.schedule
