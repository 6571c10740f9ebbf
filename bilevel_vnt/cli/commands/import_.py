import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from bilevel_vnt.cli import fat_tree_options as fabric
from bilevel_vnt.cli import options as shared

if TYPE_CHECKING:
    from bilevel_vnt.io.importers.account import Import

command = typer.Typer(
    help="Make an instance from an export of vSphere or Kubernetes, or from traffic.",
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
Unpin = Annotated[
    bool, Option("--unpin", help="Let the VMs move that have a tie which no rule expresses.")
]


@command.command()
def rvtools(
    file: Annotated[
        Path, Argument(metavar="FILE|FOLDER", help="The workbook, or the folder of CSV files.")
    ],
    output: Output,
    cpu_ratio: Annotated[
        str,
        Option(
            metavar="R|fit",
            help="The vCPUs that one core may hold. fit raises the default for each cluster, just "
            "until each of its hosts holds what it runs today.",
        ),
    ] = "4.0",
    memory_ratio: Annotated[
        str, Option(metavar="R|fit", help="The same for memory, as a multiple of the host's.")
    ] = "1.0",
    max_cpu_use: Annotated[
        str,
        Option(
            metavar="PERCENT|off",
            help="No move takes a host's measured CPU use above this, nor adds to a host that is "
            "above it. off lifts the limit.",
        ),
    ] = "90",
    cluster: Annotated[
        list[str] | None, Option(metavar="NAME", help="Import only this cluster. Repeatable.")
    ] = None,
    racks: Annotated[
        Path | None,
        Option(metavar="MAP.csv", help="Group hosts into racks: the columns host and rack."),
    ] = None,
    links: Links = None,
    drain: Drain = None,
    bandwidth: Bandwidth = 10.0,
    optical: Optical = False,
    unpin: Unpin = False,
    as_json: shared.AsJson = False,
) -> None:
    """Read an RVTools export. Each cluster becomes a pod, and each host a rack.

    \b
    Example:
      bilevel-vnt import rvtools instances/exports/rvtools.xlsx --output vsphere.json
    """
    import bilevel_vnt as bv

    shared.require_new_instance(output, [path for path in (file, racks, links) if path])
    imported = bv.import_rvtools(
        file,
        cpu_ratio=_number(cpu_ratio),
        memory_ratio=_number(memory_ratio),
        max_cpu_use=_number(max_cpu_use.removesuffix("%")),
        clusters=cluster or (),
        racks=racks,
        links=links,
        drain=drain or (),
        bandwidth=bandwidth,
        optical=optical,
        unpin=unpin,
    )
    ratios = {"cpu": cpu_ratio, "memory": memory_ratio}
    ratios |= dict.fromkeys(imported.ratios_to_fit, "fit")
    again = ["rvtools", str(file), "--output", str(output)]
    given: dict[str, Sequence[object]] = {
        "--cpu-ratio": [ratios["cpu"]] * (ratios["cpu"] != "4.0"),
        "--memory-ratio": [ratios["memory"]] * (ratios["memory"] != "1.0"),
        "--max-cpu-use": [max_cpu_use] * (max_cpu_use != "90"),
        "--cluster": cluster or [],
        "--racks": [racks],
        "--links": [links],
        "--drain": drain or [],
        "--bandwidth": [bandwidth] * (bandwidth != 10.0),
    }
    for flag, values in given.items():
        again += [word for value in values if value for word in (flag, str(value))]
    again += ["--optical"] * optical + ["--unpin"] * unpin
    _deliver(imported, output, ["import", *again] * bool(imported.ratios_to_fit), as_json=as_json)


@command.command()
def kubernetes(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="From: kubectl get nodes,pods,pv,pvc,pdb,namespaces -A -o json"
        ),
    ],
    output: Output,
    rack_label: Annotated[
        str | None, Option(metavar="LABEL", help="The nodes that share this label are one rack.")
    ] = None,
    links: Links = None,
    drain: Drain = None,
    bandwidth: Bandwidth = 10.0,
    optical: Optical = False,
    unpin: Unpin = False,
    as_json: shared.AsJson = False,
) -> None:
    """Read kubectl's JSON or YAML. Each node becomes a rack, and each Kubernetes pod a VM.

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
        unpin=unpin,
    )
    _deliver(imported, output, as_json=as_json)


@command.command()
def traffic(
    file: Annotated[Path, Argument(metavar="FILE", help="Traffic between numbered endpoints.")],
    format_name: Annotated[
        str,
        Option(
            "--format",
            metavar="matrices|flows|coflows",
            help="A line is an n × n matrix; or source, target, bytes and start time; or a coflow.",
        ),
    ],
    output: Output,
    trace: Annotated[Path, Option(metavar="TRACE.csv", help="The trace to write, for simulate.")],
    per_rack: Annotated[int, Option(metavar="N", help="Endpoints that share a rack.")] = 1,
    window: Annotated[
        float | None,
        Option(metavar="T", help="The length of a step, in the file's unit. Default: ten steps."),
    ] = None,
    eps: Annotated[
        float | None,
        Option(metavar="B", help="A rack's electrical bandwidth. Default: its mean traffic."),
    ] = None,
    optical_ports: fabric.OpticalPorts = None,
    circuit_bandwidth: fabric.CircuitBandwidth = None,
    as_json: shared.AsJson = False,
) -> None:
    """Make an instance and its trace from traffic. Each endpoint becomes a VM.

    \b
    Example:
      bilevel-vnt import traffic instances/exports/traffic.txt --format matrices \\
        --output pod.json --trace day.csv
    """
    import bilevel_vnt as bv

    shared.require_new_instance(output, [file, trace])
    imported = bv.import_traffic(
        file,
        trace,
        format=format_name,
        per_rack=per_rack,
        window=window,
        eps=eps,
        optical_ports=1 if optical_ports is None else optical_ports,
        circuit_bandwidth=circuit_bandwidth,
    )
    replay = ["simulate", str(output), "--trace", str(trace), "--remap-on", "hotspots"]
    _deliver(imported, output, [*replay, "--plot", "hotspots.png"], as_json=as_json)


def _number(text: str) -> Any:
    """Return a number, or else the text for the importer to judge."""
    try:
        return float(text)
    except ValueError:
        return text.strip().lower()


def _deliver(
    imported: "Import", output: Path, following: Sequence[str] = (), *, as_json: bool
) -> None:
    """Save the instance and print its account, with the `following` command or the usual one."""
    import bilevel_vnt as bv
    from bilevel_vnt.cli.streams import answer_console
    from bilevel_vnt.report.imports import import_summary, next_command

    bv.save(imported.instance, output)
    advice = next_command(imported, str(output), following)
    if as_json:
        account = {
            "read": imported.read,
            "left_out": imported.left_out_names,
            "assumed": imported.assumed,
        }
        print(json.dumps(account | {"next": advice}, indent=1))
    else:
        answer_console().print(import_summary(imported, advice))
