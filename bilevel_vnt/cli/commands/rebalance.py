from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.overrides import Overrides, Set
from bilevel_vnt.cli.plan_outputs import Migrations, PlanFile, Report, deliver


def command(
    instance: shared.InstancePath,
    max_latency: Annotated[
        float | None, typer.Option(metavar="T", help="The highest latency in each pod.")
    ] = None,
    max_migrations: Annotated[
        int | None, typer.Option(metavar="N", help="The most VMs that move in each pod.")
    ] = None,
    strategy: Annotated[
        str, typer.Option(metavar="auto|exact|search", help="auto goes by the pod's size.")
    ] = "auto",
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
    """Relieve hot racks: the fewest hot-spots, then the lowest latency and fewest migrations.

    Exits 0 with a plan, 3 if there provably is none, 4 if none was found, 2 on bad input.

    \b
    Example:
      bilevel-vnt rebalance instances/shop.json --max-migrations 3 --output plan.json
    """
    import bilevel_vnt as bv
    from bilevel_vnt.cli.streams import working

    inputs = [instance, *(models or [])]
    shared.require_distinct([output, report, migrations], inputs)
    overrides = Overrides(settings, models)
    with working() as progress:
        data = overrides.load(instance)
        plan = bv.rebalance(
            data,
            strategy,
            max_latency=max_latency,
            max_migrations=max_migrations,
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
