import sys
from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.plan_outputs import Migrations, write_outputs


def command(
    instance: shared.InstancePath,
    plan: shared.PlanPath,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PAGE", help="The page (default: PLAN, ending in .html)."
        ),
    ] = None,
    migrations: Migrations = None,
) -> None:
    """Write a plan as one HTML page that needs no network.

    Exits 0 once it is written, even for an infeasible or unknown plan. A plan that is wrong for the
    instance is refused with 2.

    \b
    Example:
      bilevel-vnt report instances/shop.json plan.json --output plan.html --migrations moves.csv
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.report.review import review

    answer = bv.load_plan(plan)
    page = output or plan.with_suffix(".html")
    shared.require_distinct([page, migrations], [instance, plan])
    write_outputs(review(bv.load(instance), answer), page, migrations)
    for path in filter(None, (page, migrations)):
        print(f"Wrote {printable(str(path))}", file=sys.stderr)
