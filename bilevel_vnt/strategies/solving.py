"""`solve`: every pod through one strategy, within the time limit, into one checked plan."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import msgspec

from bilevel_vnt import __version__
from bilevel_vnt.clock import Clock, OutOfTimeError, catching_ctrl_c, interrupted, now, uncharged
from bilevel_vnt.errors import InputError, SolverError
from bilevel_vnt.executors import InProcess, Workers
from bilevel_vnt.files import FilePath
from bilevel_vnt.formulation.recipe import Customize, Recipe, instance_and_model
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.assembly import combine
from bilevel_vnt.plan.evaluation import Remapping, current_state, evaluate, require_plannable
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.plan.plan import Plan, PodPlan, Status
from bilevel_vnt.strategies.diagnosis import diagnose
from bilevel_vnt.strategies.diagnosis.plain import plainly_infeasible
from bilevel_vnt.strategies.finishing import finish
from bilevel_vnt.strategies.order import Order
from bilevel_vnt.strategies.registry import Strategy, find_strategy
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Progress, Task, open_ordered_backend

_DIAGNOSIS_SECONDS = 10.0


def solve(
    problem: Any,
    strategy: FilePath = "auto",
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
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Plan the remapping of an instance, or of one pod's model from `build_model`.

    A model is left as it was, with the plan's values loaded. `customize` takes functions and model
    files. `options` are the strategy's own. `time_limit` covers all pods together. `jobs=None`
    uses every core. `progress` is called with short texts. Ctrl-C returns the best plan so far.
    """
    instance, model = instance_and_model(problem, formulation)
    formulation = formulation or getattr(model, "formulation", "compact")
    recipe = Recipe.of(str(formulation), customize)
    order = Order(recipe, ties, backend, time_limit, gap, threads, seed, dict(options or {}))
    if model is not None and scheduler is not None:
        raise InputError("a model object is solved here; give the instance to use a scheduler")
    chosen = find_strategy(os.fspath(strategy))
    return fulfil(instance, chosen, order, Workers(jobs, scheduler), model=model, progress=progress)


@dataclass(frozen=True)
class _Job:
    pod: Instance
    strategy: Strategy
    order: Order
    seconds: float | None
    pods: int


def fulfil(
    instance: Instance,
    strategy: Strategy,
    order: Order,
    workers: Workers,
    *,
    model: Any = None,
    progress: Progress | None = None,
) -> Plan:
    strategy.require_ties(order.ties)
    options = strategy.parse_options(order.options)
    _load_libraries(strategy, order)
    report = progress or (lambda _: None)

    started, clock = now(), Clock(order.time_limit)
    pods = list(instance.pods.values())
    for pod in pods:
        require_plannable(pod)
    done: dict[int, PodPlan] = {}
    with catching_ctrl_c(), workers.open(len(pods)) as executor:

        def jobs() -> Iterator[_Job]:
            for position, pod in enumerate(pods):
                waves = math.ceil((len(pods) - position) / executor.width)
                seconds = clock.remaining / waves if clock.limited else None
                yield _Job(pod, strategy, order, seconds, len(pods))

        def here(job: _Job) -> PodPlan:
            prefix = f"pod {len(done) + 1} of {len(pods)}: " if len(pods) > 1 else ""
            return _solve_pod(job, model, lambda text: report(prefix + text))

        work = here if isinstance(executor, InProcess) else _solve_pod
        for position, pod_plan in executor.run(work, jobs()):
            done[position] = pod_plan
            if len(pods) > 1:
                report(f"{len(done)} of {len(pods)} pods done")
        was_interrupted = interrupted()

    pod_plans = [done[position] for position in range(len(pods))]
    plan = combine(instance.name, strategy.name, pod_plans, now() - started)
    plan.interrupted = was_interrupted
    plan.latency_bound = _latency_bound(pod_plans)
    plan.options = order.as_recorded() | {"strategy": msgspec.to_builtins(options)}
    plan.versions = dict(_versions())
    return plan


@cache
def _versions() -> dict[str, str]:
    libraries = ("pyomo", "pao", "highspy", "numpy", "numba")
    return {"bilevel_vnt": __version__} | {name: metadata.version(name) for name in libraries}


@uncharged()
def _load_libraries(strategy: Strategy, order: Order) -> None:
    """Imports are not charged to the clock, and a bad back end is refused before any work."""
    asked = any(value is not None for value in (order.backend, order.gap, order.threads))
    if strategy.uses_model or order.recipe.changes:
        import bilevel_vnt.formulation.source  # noqa: F401
    if strategy.uses_model or asked:
        open_ordered_backend(order)


def _solve_pod(job: _Job, model: Any = None, progress: Progress | None = None) -> PodPlan:
    options = job.strategy.parse_options(job.order.options)
    started = now()
    task = Task(
        job.pod, job.order, Clock(job.seconds), options=options, model=model, progress=progress
    )
    task.pods = job.pods
    try:
        plan = finish(task, job.strategy, _attempt(task, job.strategy))
    except SolverError as error:  # one pod's failure must not cost the others their plans
        plan = finish(task, job.strategy, Result(notes=[f"Failed: {error}"]))
    if plan.status is Status.INFEASIBLE:
        task.report("there is no plan; looking for the cause")
        clock = task.clock.share(at_most=max(_DIAGNOSIS_SECONDS / job.pods, 2.0))
        plan.diagnosis = diagnose(task.handed_on(clock))
    if not plan.status.has_remapping and model is not None:
        task.source.clear_values()
    plan.seconds = now() - started
    return plan


def _attempt(task: Task, strategy: Strategy) -> Result:
    result = _left_alone(task) if strategy.bilevel else None
    if result is None and not task.changed and plainly_infeasible(task.pod):
        result = Result(leader_bound=math.inf)
    if result is None:
        try:
            result = strategy.solve(task)
        except OutOfTimeError:
            why = "Ctrl-C left" if interrupted() else "The limit leaves"
            result = Result(notes=[f"{why} too little time to build the model."])
        result.notes += _idle_options(task, result.delegate or strategy.name)
    return result


def _left_alone(task: Task) -> Result | None:
    """A pod that fits migrates nothing, and matching gives the follower's best reply."""
    pod, home = task.pod, task.pod.columns.home
    if task.changed or not evaluate(pod, current_state(pod)).fits:
        return None
    remapping = Remapping(home, best_pairing(pod, home))
    hotspots = evaluate(pod, remapping).hotspots
    return Result(
        remapping, leader_bound=0.0, follower_bound=hotspots, ties_proven=True, matched=True
    )


def _idle_options(task: Task, strategy: str) -> list[str]:
    order, idle = task.order, []
    if not task.used_backend:
        idle += [name for name in ("backend", "gap", "threads") if getattr(order, name) is not None]
    if not task.used_model and order.recipe.formulation != "compact":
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
