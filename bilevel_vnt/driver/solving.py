"""`solve`: every pod through one strategy, within the time limit, into one checked plan."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import msgspec

from bilevel_vnt import __version__
from bilevel_vnt._runtime.clock import (
    Clock,
    OutOfTimeError,
    catching_ctrl_c,
    interrupted,
    now,
    uncharged,
)
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo, open_chosen_backend
from bilevel_vnt.bilevel.unmoved import unmoved
from bilevel_vnt.data.assembly import combine, describe
from bilevel_vnt.data.checking import remapped_pods, remapping_faults, remapping_of
from bilevel_vnt.data.evaluation import Remapping, require_plannable
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import fitted
from bilevel_vnt.data.plan import Diagnosis, Plan, PodPlan, Status, require_plan
from bilevel_vnt.diagnosis.diagnose import diagnose
from bilevel_vnt.diagnosis.simple_causes import lack_of_open_room, plainly_infeasible
from bilevel_vnt.driver.pods import map_pods
from bilevel_vnt.driver.registry import find_strategy
from bilevel_vnt.driver.scheduled import scheduled
from bilevel_vnt.driver.status import finish, why_unknown
from bilevel_vnt.driver.strategy import Strategy
from bilevel_vnt.errors import InputError, SolverError
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model

_DIAGNOSIS_SECONDS = 10.0
_MOMENT_SECONDS = 0.5
_RELAXATION_SHARE, _RELAXATION_SECONDS = 0.25, 5.0


def solve(
    problem: Any,
    strategy: FilePath | Callable[..., Any] = "auto",
    *,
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
    """Plan the remapping with the lowest latency that makes every rack fit.

    A model is left as it was, with the plan's values loaded. Ctrl-C returns the best plan so far.

    Args:
        problem: An instance, or a model from `build_model`.
        strategy: A strategy's name, the path of a plug-in, or its function `solve(problem)`.
        backend: The MILP solver; "highs" by default.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: "compact" (the default) or "paper".
        ties: "optimistic" or "pessimistic": which of its best replies the follower gives.
        time_limit: Seconds for all pods together.
        gap: The relative gap at which each MILP may stop. It can cost the proof.
        threads: Threads of the MILP solver.
        seed: The seed of all random choices; 0 by default.
        options: The strategy's own options.
        backend_options: Options of the MILP solver, under its own names.
        log: Print the MILP solver's log on standard error.
        start: A plan whose moves are tried first.
        jobs: Worker processes. `None` is one for each core.
        scheduler: The address of a Dask scheduler.
        progress: A function that is called with short texts.

    Examples:
        >>> plan = bv.solve(bv.load("instances/shop.json"), "exact", time_limit=60)
        >>> plan.status.value, plan.latency, plan.hotspots
        ('optimal', 3.2, 2)
    """
    instance, model = instance_and_model(problem, formulation)
    recipe = Recipe.of(formulation, customize, model)
    checked = SolveOptions(
        recipe,
        ties,
        backend,
        time_limit,
        gap,
        threads,
        seed,
        dict(options or {}),
        log=bool(log),
        backend_options=dict(backend_options or {}),
        start=remappings_to_start_from(instance, start),
    )
    chosen, workers = find_strategy(strategy), Workers(jobs, scheduler)
    return solve_pods(instance, chosen, checked, workers, model=model, progress=progress)


def solve_pods(
    instance: Instance,
    strategy: Strategy,
    options: SolveOptions,
    workers: Workers,
    *,
    model: Any = None,
    progress: Progress | None = None,
) -> Plan:
    strategy.require_ties(options.ties)
    if options.start:
        strategy.require_warm_starts()
    strategy_options = strategy.parse_options(options.strategy_options)
    _load_libraries(strategy, options)
    plan = plan_pods(
        instance, strategy.name, partial(_solve_pod, strategy), options, workers, model, progress
    )
    plan.options["strategy"] = msgspec.to_builtins(strategy_options)
    return plan


def plan_pods(
    instance: Instance,
    name: str,
    plan_pod: Callable[[Task], PodPlan],
    options: SolveOptions,
    workers: Workers,
    model: Any,
    progress: Progress | None,
) -> Plan:
    """Each pod's plan with its schedule, and all of them as one."""
    if model is not None and workers.scheduler is not None:
        raise InputError("a model object is solved here; give the instance to use a scheduler")
    started, clock = now(), Clock(options.time_limit)
    pods = [(pod, plan_pod) for pod in instance.pods.values()]
    for pod, _ in pods:
        require_plannable(pod)
    with catching_ctrl_c():
        plans = map_pods(
            _plan_and_schedule,
            pods,
            options,
            workers,
            clock,
            lost=partial(_without_plan, name),
            model=model,
            progress=progress,
        )
        was_interrupted = interrupted()

    plan = combine(instance.name, name, plans, now() - started)
    plan.interrupted = was_interrupted
    plan.latency_bound = _latency_bound(plans)
    if plan.tie_settled and plan.latency is not None and plan.latency_bound is not None:
        plan.gap = max(0.0, 1 - plan.latency_bound / plan.latency) if plan.latency else 0.0
    plan.options = options.as_recorded()
    plan.versions = dict(_versions())
    return plan


def remappings_to_start_from(instance: Instance, plan: Plan | None) -> dict[str, Remapping]:
    """Only its moves and circuits count, so it may have been made for other figures or rules."""
    if plan is None:
        return {}
    require_plan(plan)
    sources = remapped_pods(instance, plan)
    if not sources:
        raise InputError(f"the plan to start from has no remapping: its status is {plan.status}")
    for source in {id(source): source for source in sources.values()}.values():
        own = instance if source is plan else instance.pods.get(getattr(source, "pod", ""))
        if faults := ["it has other pods"] if own is None else remapping_faults(own, source):
            raise InputError(f"the plan to start from is not for this instance: {faults[0]}")
    starts = {pod: remapping_of(instance.pods[pod], source) for pod, source in sources.items()}
    return {
        pod: replace(start, pairing=fitted(instance.pods[pod].columns, start.pairing))
        for pod, start in starts.items()
    }


@cache
def _versions() -> dict[str, str]:
    libraries = ("pyomo", "pao", "highspy", "numpy", "numba", "ortools")
    return {"bilevel_vnt": __version__} | {name: metadata.version(name) for name in libraries}


@uncharged()
def _load_libraries(strategy: Strategy, options: SolveOptions) -> None:
    """Imports are not charged to the clock, and a bad back end is refused before any work."""
    if strategy.uses_model or options.recipe.changes:
        load_pyomo()
        import bilevel_vnt.matrix.model_source  # noqa: F401
    if strategy.uses_model or options.names_a_milp:
        open_chosen_backend(options)


def _without_plan(strategy: str, pod: Instance, note: str) -> PodPlan:
    plan = describe(pod, None, strategy)
    plan.notes.append(note)
    return plan


def _plan_and_schedule(task: Task, plan_pod: Callable[[Task], PodPlan]) -> PodPlan:
    started = now()
    plan = plan_pod(task)
    if plan.status.has_remapping:
        plan = scheduled(task, plan, one_level=task.options.recipe.one_level)
    elif task.user_model is not None:
        task.source.clear_values()
    plan.seconds = now() - started
    if task.used_backend:
        plan.details |= {
            "backend_calls": task.backend.runs,
            "backend_seconds": task.backend.seconds,
        }
    return plan


def _solve_pod(strategy: Strategy, task: Task) -> PodPlan:
    with uncharged():
        task.strategy_options = strategy.parse_options(task.options.strategy_options)
    try:
        plan = finish(task, strategy, _attempt(task, strategy))
        plan.notes += why_unknown(task, strategy.name) if plan.status is Status.UNKNOWN else []
    except SolverError as error:  # one pod's failure must not cost the others their plans
        plan = finish(task, strategy, Result(notes=[f"Failed: {error}"]))
    if plan.status is Status.INFEASIBLE:
        plan.diagnosis = why_infeasible(task)
    return plan


def why_infeasible(task: Task) -> Diagnosis:
    """Diagnose the pod. Where a sum shows the cause, a solver gets only a moment to add to it."""
    task.report("there is no plan; looking for the cause")
    plain = lack_of_open_room(task.rules)
    seconds = _MOMENT_SECONDS if plain else max(_DIAGNOSIS_SECONDS / task.pods, 2.0)
    return diagnose(task.subtask(task.clock.share(at_most=seconds)), plain)


def is_ruled_out(task: Task, budgets: Budgets = Budgets()) -> bool:
    """Tell whether sums or a quick relaxation prove that no plan keeps the rules and budgets."""
    if plainly_infeasible(task.rules.narrowed_pod):
        return True
    if Traits(task).cheap_model or (task.changes is None and budgets == Budgets()):
        return False
    with uncharged():
        from bilevel_vnt.heuristics.relaxations import ruled_out_by_loads

    clock = task.clock.share(_RELAXATION_SHARE, _RELAXATION_SECONDS)
    return ruled_out_by_loads(task.subtask(clock), budgets)


def _attempt(task: Task, strategy: Strategy) -> Result:
    result = unmoved(task, patient=strategy.name == "exact") if strategy.bilevel else None
    if result is None and is_ruled_out(task):
        result = Result(leader_bound=math.inf)
    if result is None:
        try:
            result = strategy.solve(task)
        except OutOfTimeError:
            why = "Ctrl-C left" if interrupted() else "The limit leaves"
            result = Result(notes=[f"{why} too little time to build the model."])
        result.notes += idle_options(task, result.delegate or strategy.name)
    return result


def idle_options(task: Task, strategy: str) -> list[str]:
    options = task.options
    idle = [] if task.used_backend else options.milp_settings
    if not task.used_model and options.recipe.formulation != "compact":
        idle.append("formulation")
    if not idle or task.clock.expired:
        return []
    return [f"Strategy {strategy} needed no MILP here, so these had no effect: {', '.join(idle)}."]


def _latency_bound(pods: list[PodPlan]) -> float | None:
    """The slowest pod sets the latency, so any one pod's bound holds for the whole."""
    bounds = [
        pod.leader_bound
        for pod in pods
        if pod.leader_bound is not None and pod.leader_minimises_latency
    ]
    return max(bounds, default=None)
