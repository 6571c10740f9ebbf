from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.overrides import Overrides, Set
from bilevel_vnt.cli.plan_outputs import Migrations, PlanFile, Report, deliver
from bilevel_vnt.errors import InputError


def command(
    instance: shared.InstancePath,
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME|FILE.py",
            help="The strategies command lists the names (default: auto).",
        ),
    ] = None,
    backend: shared.Backend = None,
    models: shared.Models = None,
    settings: Set = None,
    formulation: shared.Formulation = "compact",
    ties: shared.Ties = "optimistic",
    time_limit: shared.TimeLimit = None,
    gap: shared.Gap = None,
    threads: shared.Threads = None,
    seed: shared.Seed = None,
    options: shared.StrategyOptions = None,
    backend_options: shared.BackendOptions = None,
    log: shared.Log = False,
    start: shared.Start = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    output: PlanFile = None,
    report: Report = None,
    migrations: Migrations = None,
    as_json: shared.AsJson = False,
) -> None:
    """Plan a remapping. Ctrl-C returns the best plan so far.

    Exits 0 with a plan, 3 if there provably is none, 4 if none was found, 2 on bad input.

    \b
    Example:
      bilevel-vnt solve instances/shop.json --time-limit 60 --output plan.json --report plan.html
    """
    import bilevel_vnt as bv
    from bilevel_vnt.cli.streams import working

    strategy, *more = strategies or ["auto"]
    if more:
        raise InputError("solve takes one --strategy; the compare command runs several")
    inputs = [instance, Path(strategy), *(models or [])]
    shared.require_distinct([output, report, migrations], inputs)
    overrides = Overrides(settings, models)
    with working() as progress:
        data = overrides.load(instance)
        plan = bv.solve(
            data,
            strategy,
            backend=backend,
            customize=models or (),
            formulation=formulation,
            ties=ties,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            seed=seed,
            options=shared.as_mapping(options),
            backend_options=shared.as_typed_mapping(backend_options),
            log=log,
            start=None if start is None else bv.load_plan(start),
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    overrides.record_in(plan)
    deliver(data, plan, instance, (output, report, migrations), as_json=as_json)
