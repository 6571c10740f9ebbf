from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.errors import InputError


def command(
    instance: shared.InstancePath,
    target: Annotated[
        Path | None,
        typer.Argument(
            metavar="OUTPUT",
            help="A name ending in .json, .json.gz or .xlsx; any other is a folder of CSV files.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUTPUT", help="The same, as an option."),
    ] = None,
) -> None:
    """Validate an instance and write it in another form, without loss.

    \b
    Examples:
      bilevel-vnt convert instances/shop.json shop.xlsx
      bilevel-vnt convert shop.xlsx shop-tables
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, printable
    from bilevel_vnt.io.instance_writing import require_savable

    path = target or output
    if path is None or (target and output):
        raise InputError("give one output, as in: convert instance.json instance.xlsx")
    require_savable(path)
    if path.exists() and instance.exists() and path.samefile(instance):
        raise InputError(f"cannot write {path}: it is also the input")
    data = bv.load(instance)
    bv.save(data, path)
    c = data.columns
    sizes = {"rack": c.eps, "VM": c.home, "link": c.source, "circuit": c.circuits}
    counts = ", ".join(count(len(column), noun) for noun, column in sizes.items())
    written = f"a folder of CSV files, {path}" if path.is_dir() else path
    typer.echo(printable(f"Wrote {written}: {counts}."), err=True)
