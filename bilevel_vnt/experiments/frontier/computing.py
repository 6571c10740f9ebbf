"""`frontier`: the bilevel plan, then every pod's frontier, within one time limit."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from bilevel_vnt import __version__
from bilevel_vnt._runtime.clock import Clock, catching_ctrl_c, interrupted, now, uncharged
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt._runtime.text import notes_by_pod
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task, open_chosen_backend
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan, PodPlan, Status
from bilevel_vnt.driver.pods import map_pods
from bilevel_vnt.driver.registry import find_strategy
from bilevel_vnt.driver.solving import solve_pods
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.experiments.frontier.combining import assemble_frontier
from bilevel_vnt.experiments.frontier.pod_frontier import ANY, PodFrontier
from bilevel_vnt.experiments.frontier.record import Frontier
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model

DEFAULT_SECONDS = 60.0
_SHARE_OF_BILEVEL = 0.25
_AXES_ARE_FIXED = (
    "Every point keeps your model's constraints. Changed objectives do not change the axes, "
    "which are the latency and the hot-spots as every plan reports them."
)


def frontier(
    problem: Any,
    *,
    backend: str | None = None,
    customize: Customize = (),
    formulation: str | None = None,
    time_limit: float | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Frontier:
    """Find the pairs of latency and hot-spots that no remapping beats in both.

    The points keep the constraints of both levels, but are not bilevel optima.

    Args:
        problem: An instance, or a model from `build_model`.
        backend: The MILP solver; "highs" by default.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: "compact" (the default) or "paper".
        time_limit: Seconds for all pods together; 60 by default.
        jobs: Worker processes. `None` is one for each core.
        scheduler: The address of a Dask scheduler.
        progress: A function that is called with short texts.

    Returns:
        A frontier whose `points` are plans, by rising latency. After the time limit or Ctrl-C,
        `complete` is false.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> bv.frontier(shop).points[-1].hotspots
        1
    """
    instance, model = instance_and_model(problem, formulation)
    recipe = Recipe.of(formulation, customize, model)
    seconds = DEFAULT_SECONDS if time_limit is None else time_limit
    solve_options, workers = (
        SolveOptions(recipe, backend=backend, time_limit=seconds),
        Workers(jobs, scheduler),
    )
    open_chosen_backend(solve_options)
    report = progress or (lambda _: None)

    started, clock, notes = now(), Clock(solve_options.time_limit), []
    with catching_ctrl_c():
        try:
            bilevel = _bilevel_plan(instance, model, solve_options, workers, report)
        except UnsupportedError as error:
            bilevel = None
            notes.append(f"There is no bilevel plan to compare with: {error}.")
        found = _explore_pods(instance, bilevel, solve_options, workers, clock, model, report)
        result = assemble_frontier(instance, found)
        result.interrupted = interrupted()

    result.bilevel, result.seconds = bilevel, now() - started
    result.notes += notes
    result.notes += notes_by_pod(
        {n: pod.notes for n, pod in zip(instance.pods, found, strict=True)}
    )
    if result.points and any(pod.model_changed for pod in found):
        result.notes.append(_AXES_ARE_FIXED)
    for point in result.points:
        point.seconds, point.interrupted = result.seconds, result.interrupted
        point.options = solve_options.as_recorded()
        point.versions = {"bilevel_vnt": __version__} if bilevel is None else bilevel.versions
    return result


def _bilevel_plan(
    instance: Instance, model: Any, solve_options: SolveOptions, workers: Workers, report: Progress
) -> Plan:
    brief = replace(
        solve_options, time_limit=_SHARE_OF_BILEVEL * (solve_options.time_limit or DEFAULT_SECONDS)
    )
    return solve_pods(
        instance,
        find_strategy("auto"),
        brief,
        workers,
        model=model,
        progress=lambda text: report(f"bilevel plan: {text}"),
    )


def _has_no_remapping(bilevel: PodPlan | None) -> bool:
    """A changed model may have remappings and yet no bilevel plan."""
    return bilevel is not None and bilevel.status is Status.INFEASIBLE and not bilevel.model_changed


def _explore_pods(
    instance: Instance,
    bilevel: Plan | None,
    options: SolveOptions,
    workers: Workers,
    clock: Clock,
    model: Any,
    report: Progress,
) -> list[PodFrontier]:
    starts = [None] * len(instance.pods) if bilevel is None else bilevel.pods
    if any(hopeless := [_has_no_remapping(start) for start in starts]):
        return [PodFrontier(floors={ANY: math.inf} if proven else {}) for proven in hopeless]
    slowest = max((start.latency or 0.0 for start in starts if start), default=0.0)
    pods = list(zip(instance.pods.values(), starts, strict=True))
    work, workers = partial(_explore_pod, slowest), Workers() if clock.expired else workers
    return map_pods(
        work,
        pods,
        options,
        workers,
        clock,
        lost=lambda _, note: PodFrontier(notes=[note]),
        model=model,
        progress=report,
    )


def _explore_pod(slowest: float, task: Task, bilevel: PodPlan | None) -> PodFrontier:
    with uncharged():
        from bilevel_vnt.experiments.frontier.exploring import explore

    return explore(task, bilevel, slowest)
