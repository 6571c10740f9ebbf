"""`simulate`: check the arguments, play the runs, and sum them up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.rewiring import within_ports
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.simulation.configured_strategies import configure_strategies
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.experiments.simulation.scenario import Scenario
from bilevel_vnt.experiments.simulation.studies import Study, play_missing_runs
from bilevel_vnt.io.arguments import checked_fabric
from bilevel_vnt.io.traces.reading import read_trace
from bilevel_vnt.model.recipe import Customize, Recipe

DEFAULT_STRATEGIES = ("search", "approx", "single-level", "cpu-balance")


class _Default(int):
    """A number that the caller did not give. A trace has other defaults."""


DEFAULT_RUNS, DEFAULT_STEPS = _Default(60), _Default(10)


def simulate(
    instance: Instance | None = None,
    *,
    k: int | None = None,
    pods: int | None = None,
    load: float | None = None,
    skew: float | None = None,
    mix: tuple[float, float] | None = None,
    optical_ports: int | None = None,
    circuit_bandwidth: float | None = None,
    strategies: FilePath | Sequence[FilePath] = DEFAULT_STRATEGIES,
    trace: Any = None,
    remap_on: str = "overflow",
    runs: int = DEFAULT_RUNS,
    steps: int = DEFAULT_STEPS,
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

    Args:
        instance: The datacenter that each run starts from.
        k: Instead of `instance`: each run generates a k-ray fat-tree.
        pods: As in `generate`.
        load: As in `generate`.
        skew: As in `generate`.
        mix: As in `generate`.
        optical_ports: Of every rack. An instance keeps as many of its circuits as fit.
        circuit_bandwidth: Of every circuit, in each direction.
        strategies: Names or plug-ins. Each may carry options, as in "single-level:alpha=2".
            "rebalance:max_migrations=3" is one too. With a trace, the default is "auto".
        trace: Links and demands by step, in place of random ones: a table's path, a data frame, a
            list of records, or a list of these.
        remap_on: "overflow", or "hotspots" to remap a pod that has a hot-spot as well.
        runs: How many independent runs. With a trace, the default is 1.
        steps: Steps in a run. Each after the first has new demands. Of a trace, all by default.
        variation: Demands vary by up to this share of their first values; 0.2 by default. With `k`,
            they are by default redrawn in the paper's ranges.
        seed: The seed of all random choices; 0 by default.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        backend: The MILP solver; "highs" by default.
        formulation: "compact" (the default) or "paper".
        ties: "optimistic" or "pessimistic": which of its best replies the follower gives.
        time_limit: Seconds for each remapping of a pod.
        audit_limit: Seconds for proving the true latency of each remapping.
        options: Each goes to the strategies that have it.
        output: A folder for each finished run and the CSV tables. The same call resumes from it.
        jobs: Worker processes. `None` is one for each core.
        scheduler: The address of a Dask scheduler.
        progress: A function that is called with short texts.

    Returns:
        The tables `summary`, `runs` and `steps`, each a list of dicts. `to_frames()` gives them to
        pandas, and `plot(path)` draws the steps.

    Examples:
        >>> result = bv.simulate(k=4, pods=1, strategies="search", runs=3, steps=2)
        >>> len(result.steps), result.summary[0]["runs"]
        (6, 3)
    """
    origin = _origin(
        instance, k, optical_ports, circuit_bandwidth, pods=pods, load=load, skew=skew, mix=mix
    )
    if trace is not None:
        if not isinstance(origin, Instance):
            raise InputError("a trace names the VMs of an instance; give that in place of k")
        trace = read_trace(trace, origin)
        runs, steps = (
            1 if runs is DEFAULT_RUNS else runs,
            len(trace.labels) if steps is DEFAULT_STEPS else steps,
        )
        strategies = "auto" if strategies is DEFAULT_STRATEGIES else strategies
    scenario = Scenario.of(origin, steps, seed, variation, audit_limit, trace, remap_on)
    solve_options = SolveOptions(Recipe.of(formulation, customize), ties, backend, time_limit)
    configurations, workers = (
        configure_strategies(strategies, solve_options, options or {}),
        Workers(jobs, scheduler),
    )
    study = Study(scenario, configurations, runs, output)
    play_missing_runs([study], workers, progress)
    return study.conclude()


def _origin(
    instance: Instance | None,
    k: int | None,
    ports: int | None,
    bandwidth: float | None,
    **design: Any,
) -> Design | Instance:
    if instance is None:
        if k is None:
            raise InputError("give an instance to simulate, or k for a generated fat-tree")
        return Design.of(k, **design, optical_ports=ports, circuit_bandwidth=bandwidth)
    if not isinstance(instance, Instance):
        raise InputError(f"expected an instance from `load`, not {type(instance).__name__}")
    if given := [name for name, value in ({"k": k} | design).items() if value is not None]:
        raise InputError(
            f"give an instance or the design of a fat-tree ({', '.join(given)}), not both"
        )
    return with_fabric(instance, ports, bandwidth)


def with_fabric(instance: Instance, ports: int | None, bandwidth: float | None) -> Instance:
    """Return the instance with these figures on every rack. None leaves one as it is."""
    c, (count, limit) = instance.columns, checked_fabric(ports, bandwidth)
    if bandwidth is not None:
        c = replace(c, circuit_bandwidth=np.full(len(c.ports), limit or np.inf))
    if ports is not None:
        c = replace(c, ports=np.full(len(c.ports), count))
        c = replace(c, circuits=within_ports(c.circuits, c.ports))
    return replace(instance, columns=c)
