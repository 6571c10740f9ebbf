from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared


def command(
    preset: Annotated[
        str,
        typer.Option(
            metavar="quick|medium|full",
            help="quick: minutes, up to k = 8. medium: over an hour of CPU, single pods up "
            "to k = 128. full: the paper's sizes and 60 runs, for a cluster.",
        ),
    ] = "quick",
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs for each point, instead of the preset's.")
    ] = None,
    seed: shared.Seed = None,
    models: shared.Models = None,
    backend: shared.Backend = None,
    options: shared.StrategyOptions = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Default: reproduction-PRESET."),
    ] = None,
) -> None:
    """Rerun the paper's evaluation: draw Figs. 3 to 6 and Table V, and judge its claims.

    The verdicts are on the algorithms as the paper prints them, with ours beside them, over
    several loads and first circuits.

    Ctrl-C (exit 130) draws what is finished. After that or a kill, the same command resumes.

    \b
    Example:
      bilevel-vnt reproduce --preset quick --output reproduction
    """
    from bilevel_vnt._runtime.executors import Workers
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.bilevel.options import SolveOptions
    from bilevel_vnt.cli.streams import working
    from bilevel_vnt.errors import import_extra
    from bilevel_vnt.experiments.reproduction.reproducing import find_preset, reproduce
    from bilevel_vnt.model.recipe import Recipe

    import_extra("matplotlib", "plot")
    from bilevel_vnt.report.reproduction.pages import (
        refusal_lines,
        verdict_lines,
        write_reproduction,
    )

    sizes, folder = find_preset(preset, runs), output or Path(f"reproduction-{preset}")
    with working() as progress:
        solve_options = SolveOptions(Recipe.of("compact", models), backend=backend, seed=seed)
        workers = Workers(jobs, scheduler)
        measurements = reproduce(
            sizes, folder, solve_options, shared.as_mapping(options), workers, progress
        )
        verdicts = write_reproduction(measurements, folder)
    print(*verdict_lines(verdicts), *map(printable, refusal_lines(measurements)), sep="\n")
    print(f"Figures, Table V and the numbers are in {printable(str(folder / 'report.md'))}.")
    lost = [run for simulation in measurements.simulations.values() for run in simulation.lost]
    shared.exit_if_unfinished(lost, interrupted=measurements.interrupted)
