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
    partial: Annotated[
        bool, typer.Option("--partial", help="Take the pods that have a plan, and leave the rest.")
    ] = False,
) -> None:
    """Write the instance as it is after a plan, for the next solve to start from.

    \b
    Example:
      bilevel-vnt apply instances/shop.json plan.json --output next.json
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, printable, some_of
    from bilevel_vnt.report.schedules import without_order

    shared.require_new_instance(output, [instance, plan])
    data, answer = bv.load(instance), bv.load_plan(plan)
    bv.save(bv.apply(data, answer, partial=partial), output)
    cautions = without_order(answer)
    if skipped := [pod.pod for pod in answer.pods if not pod.status.has_remapping]:
        cautions.append(f"These pods have no plan, and stay as they are: {some_of(skipped)}.")
    if answer.instance not in ("", data.name):
        cautions.append(f"The plan was made for an instance named {answer.instance!r}.")
    for caution in cautions:
        print(printable(f"caution: {caution}"), file=sys.stderr)
    moves = answer.migrations or [move for pod in answer.pods for move in pod.migrations or []]
    moved = count(len(moves), "VM")
    print(printable(f"Wrote {output}, with {moved} moved."), file=sys.stderr)
