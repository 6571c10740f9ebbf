import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.overrides import Overrides, Set


def command(
    instances: Annotated[
        list[Path], Argument(metavar="INSTANCE...", help="Instances, in any format of solve.")
    ],
    strategies: Annotated[
        list[str] | None,
        Option(
            "--strategy",
            metavar="NAME|FILE.py",
            help="Repeatable. Default: exact, search, approx and the two baselines; "
            "with several back ends, exact alone.",
        ),
    ] = None,
    backends: Annotated[
        list[str] | None, Option("--backend", metavar="NAME", help="Repeatable. Default: highs.")
    ] = None,
    models: shared.Models = None,
    settings: Set = None,
    formulation: shared.Formulation = "compact",
    ties: shared.Ties = "optimistic",
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds for each run (default: at most 60).")
    ] = None,
    audit_limit: Annotated[
        float, Option(metavar="S", help="Seconds for finding the follower's best reply to a run.")
    ] = 10.0,
    threads: shared.Threads = None,
    seed: shared.Seed = None,
    seeds: Annotated[int, Option(metavar="N", help="Repeat each run with N seeds.")] = 1,
    options: shared.StrategyOptions = None,
    jobs: Annotated[
        int, Option(metavar="N", help="Runs at once. With more than one, they slow each other.")
    ] = 1,
    scheduler: shared.Scheduler = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write JSON, or CSV if it ends in .csv."),
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the rows as CSV.")] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the performance profiles as .png, .svg or .pdf."),
    ] = None,
    strict: Annotated[
        bool,
        Option(
            "--strict",
            help="Also exit 1 if a run ended without a plan or a proof that there is none.",
        ),
    ] = False,
    as_json: shared.AsJson = False,
) -> None:
    """Compare strategies and back ends, each run in a process of its own.

    A crash, a refusal or an overrun costs one row. Exits 1 if proofs contradict each other, and
    130 after Ctrl-C, which keeps the finished rows.

    \b
    Example:
      bilevel-vnt compare instances/shop.json --backend highs --backend scip --seeds 3 --plot p.png
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.files import write_atomically
    from bilevel_vnt._runtime.pictures import require_plottable
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.cli.streams import working
    from bilevel_vnt.experiments.comparison.rows import DISAGREES
    from bilevel_vnt.io.tables.csv_cells import for_spreadsheets

    inputs = [*instances, *map(Path, strategies or []), *(models or [])]
    shared.require_distinct([output, csv, plot], inputs)
    if plot is not None:
        require_plottable(plot)
    overrides = Overrides(settings, models)
    with working() as progress:
        comparison = bv.compare(
            [overrides.load(path) for path in instances],
            strategies=strategies or (),
            backends=backends or (),
            customize=models or (),
            formulation=formulation,
            ties=ties,
            time_limit=time_limit,
            audit_limit=audit_limit,
            threads=threads,
            seed=seed,
            seeds=seeds,
            options=shared.as_mapping(options),
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    overrides.record_in(comparison)
    try:
        for path in filter(None, (output, csv)):
            is_csv = path is csv or path.suffix.lower() == ".csv"
            write_atomically(
                path, for_spreadsheets(comparison.to_csv()) if is_csv else comparison.to_json()
            )
        if plot is not None:
            comparison.plot(plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            sys.stdout.buffer.write(comparison.to_json().encode())
        else:
            print(printable(str(comparison), multiline=True))
    disputed = any(DISAGREES in row.flags for row in comparison.rows)
    failed = any(row.status not in ("optimal", "feasible", "infeasible") for row in comparison.rows)
    raise typer.Exit(130 if comparison.interrupted else int(disputed or (strict and failed)))
