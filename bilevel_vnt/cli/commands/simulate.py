import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bilevel_vnt.cli import fat_tree_options as fat_tree
from bilevel_vnt.cli import options as shared


def command(
    context: typer.Context,
    instance: Annotated[
        Path | None,
        typer.Argument(metavar="[INSTANCE]", help="Start from this datacenter instead of --k."),
    ] = None,
    k: Annotated[
        int | None,
        typer.Option("--k", metavar="K", help="Generate a k-ray fat-tree for each run."),
    ] = None,
    pods: fat_tree.Pods = None,
    load: fat_tree.Load = None,
    skew: fat_tree.Skew = None,
    mix: fat_tree.Mix = None,
    optical_ports: fat_tree.OpticalPorts = None,
    circuit_bandwidth: fat_tree.CircuitBandwidth = None,
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME|FILE.py",
            help="Repeatable; NAME:KEY=VALUE,... sets its options. "
            "rebalance:max_migrations=N is one too. "
            "Default: search, approx, single-level and cpu-balance; with a trace, auto.",
        ),
    ] = None,
    traces: Annotated[
        list[Path] | None,
        typer.Option(
            "--trace",
            metavar="TABLE",
            help="Links or demands by step, in place of random ones. Repeatable.",
        ),
    ] = None,
    remap_on: Annotated[
        str,
        typer.Option(metavar="overflow|hotspots", help="hotspots remaps a hot pod as well."),
    ] = "overflow",
    runs: Annotated[int, typer.Option(metavar="N", help="Independent runs; with a trace, 1.")] = 60,
    steps: Annotated[int, typer.Option(metavar="N", help="Steps in a run; of a trace, all.")] = 10,
    variation: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="Demands vary by up to this share of their first values. "
            "Default: 0.2 for an instance; with --k, a new draw in the paper's ranges.",
        ),
    ] = None,
    seed: shared.Seed = None,
    models: shared.Models = None,
    backend: shared.Backend = None,
    formulation: shared.Formulation = "compact",
    ties: shared.Ties = "optimistic",
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="S", help="For each remapping of a pod. Results then vary by timing."),
    ] = None,
    audit_limit: Annotated[
        float, typer.Option(metavar="S", help="Seconds for proving each remapping's true latency.")
    ] = 0.0,
    options: shared.StrategyOptions = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FOLDER", help="For the runs and the CSV tables."),
    ] = Path("simulation"),
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the steps as .png, .svg or .pdf."),
    ] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Let demands change over time, and compare how strategies remap the racks.

    Each run is stored as it ends. After Ctrl-C (exit 130) or a kill, the same command resumes.

    \b
    Example:
      bilevel-vnt simulate --k 8 --pods 1 --runs 10 --output results
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.pictures import require_plottable
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.cli.streams import answer_console, working
    from bilevel_vnt.experiments.simulation.simulating import DEFAULT_STRATEGIES
    from bilevel_vnt.report.simulation import summary_table

    if plot is not None:
        require_plottable(plot)
        if plot.resolve().parent != output.resolve():  # which may not be there yet
            shared.require_distinct([plot], [*filter(None, [instance]), *(traces or [])])
    counts: dict[str, Any] = {
        name: value
        for name, value in (("runs", runs), ("steps", steps))
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    with working() as progress:
        simulation = bv.simulate(
            None if instance is None else bv.load(instance),
            k=k,
            pods=pods,
            load=load,
            skew=skew,
            mix=fat_tree.as_ratio(mix),
            optical_ports=optical_ports,
            circuit_bandwidth=circuit_bandwidth,
            strategies=strategies or DEFAULT_STRATEGIES,
            trace=traces or None,
            remap_on=remap_on,
            **counts,
            variation=variation,
            seed=seed or 0,
            customize=models or (),
            backend=backend,
            formulation=formulation,
            ties=ties,
            time_limit=time_limit,
            audit_limit=audit_limit,
            options=shared.as_mapping(options),
            output=output,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        answer = {
            "summary": simulation.summary,
            "interrupted": simulation.interrupted,
            "lost": simulation.lost,
        }
        print(json.dumps(answer, indent=1))
    else:
        answer_console().print(summary_table(simulation))
        if simulation.summary:
            print(f"summary.csv, runs.csv and steps.csv are in {printable(str(output))}.")
    if plot is not None and simulation.steps:
        simulation.plot(plot)
    shared.exit_if_unfinished(simulation.lost, interrupted=simulation.interrupted)
