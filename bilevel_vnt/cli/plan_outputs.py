"""The page and the migrations file, which solve and report both write."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bilevel_vnt._runtime.text import count, printable

if TYPE_CHECKING:
    from bilevel_vnt.report.review import Review

Migrations = Annotated[
    Path | None, Option("--migrations", metavar="FILE.csv", help="Write the migrations as CSV.")
]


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
