import sys
from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.overrides import Overrides, Set


def command(
    instance: shared.InstancePath,
    backend: shared.Backend = None,
    models: shared.Models = None,
    settings: Set = None,
    formulation: shared.Formulation = "compact",
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds for all pods (default 60).")
    ] = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write it as JSON, with every plan."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")
    ] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Show what one hot-spot fewer costs in latency.

    Lists the pairs of latency and hot-spots that no remapping beats, each with a plan. They are
    not bilevel optima. A model's constraints hold, but its objectives do not change the axes.
    At the time limit or Ctrl-C the frontier is marked as partial.

    Exits 0 with points, 3 if there provably are none, 4 if none were found, 2 on bad input.

    \b
    Example:
      bilevel-vnt frontier instances/shop.json --output frontier.json --plot frontier.png
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.pictures import require_plottable
    from bilevel_vnt.cli.streams import answer_console, working
    from bilevel_vnt.report.frontier import frontier_summary
    from bilevel_vnt.report.frontier_plot import plot_frontier

    shared.require_distinct([output, plot], [instance, *(models or [])])
    if plot is not None:
        require_plottable(plot)
    overrides = Overrides(settings, models)
    with working() as progress:
        frontier = bv.frontier(
            overrides.load(instance),
            backend=backend,
            customize=models or (),
            formulation=formulation,
            time_limit=time_limit,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    overrides.record_in(frontier.bilevel, *frontier.points)
    try:
        if output is not None:
            frontier.save(output)
        if plot is not None:
            plot_frontier(frontier, plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            sys.stdout.buffer.write(frontier.to_json().encode())
        else:
            answer_console().print(frontier_summary(frontier))
    raise typer.Exit(frontier.status.exit_code)
