"""Showing a plan, and writing its file, its page and its migrations."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bilevel_vnt._runtime.text import count, printable

if TYPE_CHECKING:
    from bilevel_vnt.data.instance import Instance
    from bilevel_vnt.data.plan import Plan
    from bilevel_vnt.report.review import Review

PlanFile = Annotated[
    Path | None, Option("--output", "-o", metavar="PLAN", help="Write the plan as JSON.")
]
Report = Annotated[Path | None, Option(metavar="PAGE", help="Write the plan as one HTML page.")]
Migrations = Annotated[
    Path | None, Option("--migrations", metavar="FILE.csv", help="Write the migrations as CSV.")
]


def deliver(
    data: "Instance", plan: "Plan", instance: Path, files: tuple[Path | None, ...], *, as_json: bool
) -> None:
    """`files` are for the plan, the page and the migrations. It exits with the plan's code."""
    from bilevel_vnt.cli.streams import answer_console
    from bilevel_vnt.report.review import review
    from bilevel_vnt.report.summary import summary

    output, report, migrations = files

    def show() -> None:
        if as_json:
            sys.stdout.buffer.write(plan.to_json().encode())
        else:
            answer_console().print(summary(data, plan, instance, output))

    # Run last to first, each whatever befell the others: a full disk must not cost the answer.
    with ExitStack() as steps:
        steps.callback(show)
        if report is not None or migrations is not None:
            steps.callback(lambda: write_outputs(review(data, plan), report, migrations))
        if output is not None:
            plan.save(output)
    raise Exit(plan.status.exit_code)


def write_outputs(reviewed: "Review", page: Path | None, migrations: Path | None) -> None:
    """One that cannot be written does not cost the other."""
    from bilevel_vnt.report.migrations import write_migrations
    from bilevel_vnt.report.page import write_page

    for caution in reviewed.cautions:
        _remark(f"caution: {caution}")
    try:
        if migrations is not None:
            write_migrations(reviewed, migrations)
            _remark_on_gaps(reviewed, migrations)
    finally:
        if page is not None:
            write_page(reviewed, page)


def _remark_on_gaps(reviewed: "Review", migrations: Path) -> None:
    """A missing row must not be taken for a VM that may stay."""
    pods = len(reviewed.pods)
    planned = sum(pod.remapping is not None for pod in reviewed.pods)
    if planned == 0:
        _remark(f"caution: there is no plan, so {migrations} has only its header.")
    elif planned < pods:
        _remark(f"caution: {migrations} covers only {planned:,} of {count(pods, 'pod')}.")


def _remark(text: str) -> None:
    print(printable(text), file=sys.stderr)
