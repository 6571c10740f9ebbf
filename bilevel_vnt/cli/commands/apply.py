import sys
from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared


def command(
    instance: shared.InstancePath,
    plan: shared.PlanPath,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="NEXT", help="The new instance, in any format."),
    ],
) -> None:
    """Write the instance as it is after a plan, for the next solve to start from.

    \b
    Example:
      bilevel-vnt apply instances/shop.json plan.json --output next.json
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, printable
    from bilevel_vnt.report.schedules import without_order

    shared.require_new_instance(output, [instance, plan])
    data, answer = bv.load(instance), bv.load_plan(plan)
    bv.save(bv.apply(data, answer), output)
    cautions = without_order(answer)
    if answer.instance not in ("", data.name):
        cautions.append(f"The plan was made for an instance named {answer.instance!r}.")
    for caution in cautions:
        print(printable(f"caution: {caution}"), file=sys.stderr)
    moved = count(len(answer.migrations or []), "VM")
    print(printable(f"Wrote {output}, with {moved} moved."), file=sys.stderr)
