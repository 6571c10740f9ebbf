"""Giving each pod to a worker, with its share of the time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, interrupted
from bilevel_vnt._runtime.executors import InProcess, Lost, Workers
from bilevel_vnt._runtime.progress import Progress, ProgressText, share_done
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.instance import Instance

Output = TypeVar("Output")
_Job = tuple[Instance, Any, float | None, float | None]  # with the seconds of the pod, and of all


def map_pods(
    work: Callable[[Task, Any], Output],
    pods: Sequence[tuple[Instance, Any]],
    options: SolveOptions,
    workers: Workers,
    clock: Clock,
    *,
    lost: Callable[[Instance, str], Output],
    shares: float = 1.0,
    model: Any = None,
    progress: Progress | None = None,
) -> list[Output]:
    """`work(task, argument)` for each pod and its argument.

    A pod may take so many `shares` of the time left. What it does not use goes to the others.
    `lost` stands in for the output of a pod whose worker is gone, or whose rules were not built in
    time. It gets a note that says why.
    """
    report = progress or (lambda _: None)
    done: dict[int, Output] = {}

    def report_here(text: str) -> None:
        if len(pods) > 1:
            share = (len(done) + (share_done(text) or 0.0)) / len(pods)
            text = ProgressText(f"pod {len(done) + 1} of {len(pods)}: {text}", share)
        report(text)

    with workers.open(len(pods)) as executor:

        def jobs() -> Iterator[_Job]:
            for position, (pod, argument) in enumerate(pods):
                waves = math.ceil((len(pods) - position) / executor.width)
                left = clock.remaining if clock.limited else None
                yield pod, argument, left and left * min(1, shares / waves), left

        here = {"model": model, "progress": report_here} if isinstance(executor, InProcess) else {}
        run = partial(_run, work, options, pods=len(pods), **here)
        for position, output in executor.run(run, jobs()):
            if isinstance(output, Lost):
                output = lost(pods[position][0], f"Failed: {output.reason}.")
            done[position] = output
            if len(pods) > 1:
                report(ProgressText(f"{len(done)} of {len(pods)} pods done", len(done) / len(pods)))
    return [done[position] for position in range(len(pods))]


def _run(
    work: Callable[[Task, Any], Output],
    options: SolveOptions,
    job: _Job,
    **task_arguments: Any,
) -> Output | Lost:
    pod, argument, seconds, left = job
    task = Task(pod, options, Clock(seconds), run_clock=Clock(left), **task_arguments)
    try:
        return work(task, argument)
    except OutOfTimeError:  # any later step would have kept what it had found
        if task.user_model is not None:
            task.source.clear_values()
        if interrupted():
            return Lost("Ctrl-C came while the model's rules were being built")
        return Lost("the time limit ran out while the model's rules were being built; raise it")
