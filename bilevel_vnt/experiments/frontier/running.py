"""`frontier`: the bilevel plan, then every pod's frontier, within one time limit."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from bilevel_vnt import __version__
from bilevel_vnt.clock import Clock, catching_ctrl_c, interrupted, now, uncharged
from bilevel_vnt.errors import InputError, UnsupportedError
from bilevel_vnt.executors import InProcess, Workers
from bilevel_vnt.experiments.frontier.combining import assemble_frontier
from bilevel_vnt.experiments.frontier.findings import ANY, Findings
from bilevel_vnt.experiments.frontier.record import Frontier
from bilevel_vnt.formulation.recipe import Customize, Recipe, instance_and_model
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.plan import Plan, PodPlan, Status
from bilevel_vnt.strategies.order import Order
from bilevel_vnt.strategies.registry import find_strategy
from bilevel_vnt.strategies.solving import fulfil
from bilevel_vnt.strategies.task import Progress, Task, open_ordered_backend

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
    """The non-dominated pairs of latency and hot-spots, each with a plan, by rising latency.

    `problem` is an instance, or a model from `build_model`; the arguments are those of `solve`.
    The points keep the constraints of both levels, but are not bilevel optima. After `time_limit`
    seconds (60 unless given) or Ctrl-C, what was found is returned with `complete` false.
    """
    instance, model = instance_and_model(problem, formulation)
    recipe = Recipe.of(formulation or getattr(model, "formulation", "compact"), customize)
    seconds = DEFAULT_SECONDS if time_limit is None else time_limit
    order, workers = Order(recipe, backend=backend, time_limit=seconds), Workers(jobs, scheduler)
    if model is not None and scheduler is not None:
        raise InputError("a model object is solved here; give the instance to use a scheduler")
    open_ordered_backend(order)
    report = progress or (lambda _: None)

    started, clock, notes = now(), Clock(order.time_limit), []
    with catching_ctrl_c():
        try:
            bilevel = _bilevel_plan(instance, model, order, workers, report)
        except UnsupportedError as error:
            bilevel = None
            notes.append(f"There is no bilevel plan to compare with: {error}.")
        pods = list(instance.pods.values())
        starts = [None] * len(pods) if bilevel is None else bilevel.pods
        work = [_Job(pod, start, order) for pod, start in zip(pods, starts, strict=True)]
        found = _explore_pods(work, model, workers, clock, report)
        result = assemble_frontier(instance, found)
        result.interrupted = interrupted()

    result.bilevel, result.seconds = bilevel, now() - started
    result.notes += [*notes, *_notes_by_pod(instance, found)]
    if result.points and any(pod.model_changed for pod in found):
        result.notes.append(_AXES_ARE_FIXED)
    for point in result.points:
        point.seconds, point.interrupted = result.seconds, result.interrupted
        point.options = order.as_recorded()
        point.versions = {"bilevel_vnt": __version__} if bilevel is None else bilevel.versions
    return result


def _bilevel_plan(
    instance: Instance, model: Any, order: Order, workers: Workers, report: Progress
) -> Plan:
    brief = replace(order, time_limit=_SHARE_OF_BILEVEL * (order.time_limit or DEFAULT_SECONDS))
    return fulfil(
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


@dataclass(frozen=True)
class _Job:
    pod: Instance
    bilevel: PodPlan | None
    order: Order
    seconds: float = 0.0
    pods: int = 1
    slowest: float = 0.0


def _explore_pods(
    jobs: list[_Job], model: Any, workers: Workers, clock: Clock, report: Progress
) -> list[Findings]:
    if any(hopeless := [_has_no_remapping(job.bilevel) for job in jobs]):
        return [Findings(floors={ANY: math.inf} if proven else {}) for proven in hopeless]
    done: dict[int, Findings] = {}
    slowest = max((job.bilevel.latency or 0.0 for job in jobs if job.bilevel), default=0.0)
    with (Workers() if clock.expired else workers).open(len(jobs)) as executor:

        def timed() -> Iterator[_Job]:
            for position, job in enumerate(jobs):
                waves = math.ceil((len(jobs) - position) / executor.width)
                yield replace(job, seconds=clock.remaining / waves, pods=len(jobs), slowest=slowest)

        def here(job: _Job) -> Findings:
            prefix = f"pod {len(done) + 1} of {len(jobs)}: " if len(jobs) > 1 else ""
            return _explore_pod(job, model, lambda text: report(prefix + text))

        work = here if isinstance(executor, InProcess) else _explore_pod
        for position, findings in executor.run(work, timed()):
            done[position] = findings
            if len(jobs) > 1:
                report(f"{len(done)} of {len(jobs)} pods done")
    return [done[position] for position in range(len(jobs))]


def _explore_pod(job: _Job, model: Any = None, progress: Progress | None = None) -> Findings:
    with uncharged():
        import bilevel_vnt.formulation.source  # noqa: F401
        from bilevel_vnt.experiments.frontier.pod import explore

    task = Task(job.pod, job.order, Clock(job.seconds), model=model, progress=progress)
    task.pods = job.pods
    return explore(task, job.bilevel, job.slowest)


def _notes_by_pod(instance: Instance, found: list[Findings]) -> Iterator[str]:
    pods_by_note = defaultdict(list)
    for pod, findings in zip(instance.pods, found, strict=True):
        for note in dict.fromkeys(findings.notes):
            pods_by_note[note].append(pod)
    for note, pods in pods_by_note.items():
        where = f"Pod {pods[0]}" if len(pods) == 1 else f"{len(pods)} pods"
        yield note if len(found) == 1 else f"{where}: {note}"
