"""`simulate`: check the arguments, play the runs, and sum them up."""

from collections.abc import Mapping, Sequence
from typing import Any

from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.simulation.configured_strategies import configure_strategies
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.experiments.simulation.scenario import Scenario
from bilevel_vnt.experiments.simulation.studies import Study, play_missing_runs
from bilevel_vnt.model.recipe import Customize, Recipe

DEFAULT_STRATEGIES = ("search", "approx", "single-level", "cpu-balance")


def simulate(
    instance: Instance | None = None,
    *,
    k: int | None = None,
    pods: int | None = None,
    load: float | None = None,
    skew: float | None = None,
    mix: tuple[float, float] | None = None,
    strategies: FilePath | Sequence[FilePath] = DEFAULT_STRATEGIES,
    runs: int = 60,
    steps: int = 10,
    variation: float | None = None,
    seed: int = 0,
    customize: Customize = (),
    backend: str | None = None,
    formulation: str = "compact",
    ties: str = "optimistic",
    time_limit: float | None = None,
    audit_limit: float = 0.0,
    options: Mapping[str, Any] | None = None,
    output: FilePath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Let each strategy remap a datacenter whose demands change, over independent runs.

    The datacenter is `instance`, or a new one for each run from `k` and the other arguments of
    `generate`. Demands vary by up to ± `variation` of their first values; a generated datacenter
    by default redraws them in the paper's ranges. A strategy may carry options, as in
    "single-level:alpha=2"; `options` go to all that take them. `time_limit` is for each remapping
    of a pod. The folder `output` gets each run as it ends and the CSV tables, and the same call
    resumes from it.
    """
    origin = _origin(instance, k, pods=pods, load=load, skew=skew, mix=mix)
    scenario = Scenario.of(origin, steps, seed, variation, audit_limit)
    solve_options = SolveOptions(Recipe.of(formulation, customize), ties, backend, time_limit)
    configurations, workers = (
        configure_strategies(strategies, solve_options, options or {}),
        Workers(jobs, scheduler),
    )
    study = Study(scenario, configurations, runs, output)
    play_missing_runs([study], workers, progress)
    return study.conclude()


def _origin(instance: Instance | None, k: int | None, **design: Any) -> Design | Instance:
    if instance is None:
        if k is None:
            raise InputError("give an instance to simulate, or k for a generated fat-tree")
        return Design.of(k, **design)
    if not isinstance(instance, Instance):
        raise InputError(f"expected an instance from `load`, not {type(instance).__name__}")
    if given := [name for name, value in ({"k": k} | design).items() if value is not None]:
        raise InputError(
            f"give an instance or the design of a fat-tree ({', '.join(given)}), not both"
        )
    return instance
