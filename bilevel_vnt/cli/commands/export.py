import json
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.cli.overrides import Overrides, Set


def command(
    instance: shared.InstancePath,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="NAME[.mps|.lp]",
            help="NAME.mps comes with NAME.aux and NAME.index.aux. A bare NAME adds NAME.lp.",
        ),
    ],
    models: shared.Models = None,
    settings: Set = None,
    formulation: shared.Formulation = "compact",
    pod: Annotated[
        str | None, typer.Option(metavar="ID", help="Which pod, if the instance has several.")
    ] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Write a pod's model for other solvers: MPS with MibS's aux files, and LP.

    \b
    Example:
      bilevel-vnt export instances/shop.json --output shop
      mibs -Alps_instance shop.mps -MibS_auxiliaryInfoFile shop.aux
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.cli.streams import working
    from bilevel_vnt.driver.exporting import export_paths

    shared.require_distinct([*export_paths(output).values()], [instance, *(models or [])])
    overrides = Overrides(settings, models)
    with working():
        data = overrides.load(instance)
        written = bv.export(data, output, customize=models or (), formulation=formulation, pod=pod)
    if as_json:
        print(json.dumps({"files": [str(path) for path in written]}, indent=1))
    else:
        print(*(f"Wrote {printable(str(path))}" for path in written), sep="\n")
