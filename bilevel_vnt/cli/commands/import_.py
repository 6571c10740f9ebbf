import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bilevel_vnt.cli import options as shared

if TYPE_CHECKING:
    from bilevel_vnt.io.importers.inventory import Import

command = typer.Typer(
    help="Make an instance from an export of vSphere or Kubernetes.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Output = Annotated[
    Path, Option("--output", "-o", metavar="INSTANCE", help="The instance to write, in any format.")
]
Links = Annotated[
    Path | None,
    Option(metavar="LINKS.csv", help="Traffic: source, target, and bandwidth in MiB/s."),
]
Drain = Annotated[
    list[str] | None, Option(metavar="RACK", help="Mark a rack for the rule drain. Repeatable.")
]
Bandwidth = Annotated[float, Option(metavar="GBIT/S", help="The bandwidth of each host.")]
Optical = Annotated[
    bool, Option("--optical", help="The racks have ports on an optical cross-connect.")
]


@command.command()
def rvtools(
    file: Annotated[
        Path, Argument(metavar="FILE", help="The workbook, with the sheets vInfo and vHost.")
    ],
    output: Output,
    cpu_ratio: Annotated[
        float, Option(metavar="R", help="The vCPUs that one core may hold.")
    ] = 4.0,
    racks: Annotated[
        Path | None,
        Option(metavar="MAP.csv", help="Group hosts into racks: the columns host and rack."),
    ] = None,
    links: Links = None,
    drain: Drain = None,
    bandwidth: Bandwidth = 10.0,
    optical: Optical = False,
    as_json: shared.AsJson = False,
) -> None:
    """Read an RVTools workbook. Each cluster becomes a pod, and each host a rack.

    \b
    Example:
      bilevel-vnt import rvtools instances/exports/rvtools.xlsx --output vsphere.json
    """
    import bilevel_vnt as bv

    shared.require_new_instance(output, [path for path in (file, racks, links) if path])
    imported = bv.import_rvtools(
        file,
        cpu_ratio=cpu_ratio,
        racks=racks,
        links=links,
        drain=drain or (),
        bandwidth=bandwidth,
        optical=optical,
    )
    _deliver(imported, output, as_json=as_json)


@command.command()
def kubernetes(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="From: kubectl get nodes,pods -A -o json")
    ],
    output: Output,
    rack_label: Annotated[
        str | None, Option(metavar="LABEL", help="The nodes that share this label are one rack.")
    ] = None,
    links: Links = None,
    drain: Drain = None,
    bandwidth: Bandwidth = 10.0,
    optical: Optical = False,
    as_json: shared.AsJson = False,
) -> None:
    """Read kubectl's JSON. Each node becomes a rack, and each Kubernetes pod a VM.

    \b
    Example:
      bilevel-vnt import kubernetes instances/exports/kubernetes.json --output cluster.json
    """
    import bilevel_vnt as bv

    shared.require_new_instance(output, [*files, *filter(None, [links])])
    imported = bv.import_kubernetes(
        files,
        rack_label=rack_label,
        links=links,
        drain=drain or (),
        bandwidth=bandwidth,
        optical=optical,
    )
    _deliver(imported, output, as_json=as_json)


def _deliver(imported: "Import", output: Path, *, as_json: bool) -> None:
    import bilevel_vnt as bv
    from bilevel_vnt.cli.streams import answer_console
    from bilevel_vnt.report.imports import import_summary, next_command

    bv.save(imported.instance, output)
    if as_json:
        account = {
            "read": imported.read,
            "left_out": imported.left_out_names,
            "assumed": imported.assumed,
        }
        print(json.dumps(account | {"next": next_command(imported, str(output))}, indent=1))
    else:
        answer_console().print(import_summary(imported, str(output)))
