"""The arguments and options that several commands share."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bilevel_vnt.errors import InputError

InstancePath = Annotated[
    Path,
    Argument(
        metavar="INSTANCE", help="A JSON file (may be gzipped), a folder of CSV files, or xlsx."
    ),
]
PlanPath = Annotated[Path, Argument(metavar="PLAN", help="A plan file from solve --output.")]
Backend = Annotated[
    str | None,
    Option(metavar="NAME", help="The MILP solver: highs (default), scip, cbc, glpk, gurobi..."),
]
Models = Annotated[
    list[Path] | None,
    Option(
        "--model",
        metavar="NAME|FILE.py",
        help="A rule of the gallery, auto, or a file with customize(model). Repeatable.",
    ),
]
Formulation = Annotated[
    str, Option(metavar="compact|paper", help="paper is the equations as printed.")
]
Ties = Annotated[
    str,
    Option(metavar="optimistic|pessimistic", help="Which of its best replies the follower gives."),
]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help="Seconds for building and solving all pods.")
]
Gap = Annotated[
    float | None, Option(metavar="FRACTION", help="The relative gap at which each MILP may stop.")
]
Threads = Annotated[int | None, Option(metavar="N", help="Threads of the MILP solver.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of all random choices (default 0).")]
Jobs = Annotated[
    int | None, Option(metavar="N", help="Worker processes (default: one for each core).")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
StrategyOptions = Annotated[
    list[str] | None,
    Option(
        "--option",
        "-O",
        metavar="KEY=VALUE",
        help="An option of the strategy; the strategies command lists them. Repeatable.",
    ),
]
BackendOptions = Annotated[
    list[str] | None,
    Option(
        "--backend-option",
        metavar="KEY=VALUE",
        help="An option of the MILP solver, under its own name. Repeatable.",
    ),
]
Log = Annotated[bool, Option("--log", help="Print the MILP solver's log on standard error.")]
Start = Annotated[Path | None, Option(metavar="PLAN", help="Start from the moves of this plan.")]
AsJson = Annotated[bool, Option("--json", help="Put JSON alone on standard output.")]


def as_mapping(pairs: list[str] | None) -> dict[str, str]:
    """The values of a repeated KEY=VALUE option."""
    mapping: dict[str, str] = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not (key and equals):
            raise InputError(f"an option is written KEY=VALUE, not {pair!r}")
        if key in mapping:
            raise InputError(f"the option {key!r} is given twice")
        mapping[key] = value
    return mapping


def as_typed_mapping(pairs: list[str] | None) -> dict[str, Any]:
    """The same, with numbers, true and false read as such."""

    def typed(text: str) -> Any:
        try:
            return json.loads(text.lower())
        except ValueError:
            return text

    return {key: typed(value) for key, value in as_mapping(pairs).items()}


def require_distinct(outputs: list[Path | None], inputs: list[Path]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    from bilevel_vnt._runtime.files import require_writable
    from bilevel_vnt.io.fields import folded
    from bilevel_vnt.io.tables.names import TABLES

    taken = {path.resolve(): "an input" for path in inputs}
    for output in filter(None, outputs):
        require_writable(output)
        if output.resolve() in taken:
            raise InputError(f"cannot write {output}: it is also {taken[output.resolve()]}")
        folder = output.resolve().parent
        if taken.get(folder) == "an input" and folded(output.name.partition(".")[0]) in TABLES:
            raise InputError(f"cannot write {output}: it would be a table of the instance {folder}")
        taken[output.resolve()] = "another output"


def require_new_instance(output: Path, inputs: list[Path]) -> None:
    """The same for an instance, which may be a folder."""
    from bilevel_vnt.io.instance_writing import require_savable

    require_savable(output)
    if output.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"cannot write {output}: it is also an input")


def exit_if_unfinished(lost: Sequence[str], *, interrupted: bool) -> None:
    """For the commands that resume."""
    from bilevel_vnt._runtime.text import printable

    if lost or interrupted:
        why = "Interrupted." if interrupted else f"{len(lost):,} of the runs failed."
        advice = f"{why} The same command resumes from the finished runs."
        print(*map(printable, lost[:10]), advice, sep="\n", file=sys.stderr)
        raise Exit(130 if interrupted else 4)
