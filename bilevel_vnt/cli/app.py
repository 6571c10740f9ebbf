"""The program: its commands, and how errors reach the user."""

import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from bilevel_vnt import __version__
from bilevel_vnt._runtime.garbage import collect_rarely
from bilevel_vnt._runtime.text import printable
from bilevel_vnt.cli import commands
from bilevel_vnt.errors import BilevelError, SolverError

_FIRST = ("solve", "rebalance", "check", "report", "apply", "import_", "compare", "frontier")

app = typer.Typer(
    name="bilevel-vnt",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bilevel-vnt {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan the remapping of virtual networks in a hybrid optical/electrical datacenter.

    \b
    Example:
      bilevel-vnt solve instances/shop.json
    """


def _add_commands() -> None:
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(names, key=lambda name: (*_FIRST, name).index(name)):
        command = import_module(f"{commands.__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name.rstrip("_"))
            continue
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)


_add_commands()


def main() -> None:
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # an id that the terminal cannot show
    # After a kill, Python's helper processes tidy up, and would warn that they had to.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    # After a large pod, loky frees the memory by replacing its worker. No work is lost.
    warnings.filterwarnings("ignore", "A worker was restarted", UserWarning)
    try:
        app(prog_name="bilevel-vnt")
    except BilevelError as error:
        print(f"error: {printable(str(error), multiline=True)}", file=sys.stderr)
        sys.exit(4 if isinstance(error, SolverError) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
