"""`import_traffic`: a pod in which only the traffic matters, and the trace of that traffic."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_vnt._runtime.files import FilePath, require_writable, write_atomically
from bilevel_vnt._runtime.text import count, figure
from bilevel_vnt.data.arrays import Ints, sum_by
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.data.trace import LINK
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.io import limits
from bilevel_vnt.io.arguments import checked_fabric, whole_number
from bilevel_vnt.io.importers.account import Import
from bilevel_vnt.io.importers.inventory import positive
from bilevel_vnt.io.importers.traffic.formats import FORMATS, Traffic
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.size_limits import LIMITS

_WINDOWS = 10  # unless their length is given
_UNITS = {"matrices": "the file's unit", "flows": "bytes a window", "coflows": "megabytes a window"}


def import_traffic(
    file: FilePath,
    trace: FilePath,
    *,
    format: str,
    per_rack: int = 1,
    window: float | None = None,
    eps: float | None = None,
    optical_ports: int = 1,
    circuit_bandwidth: float | None = None,
) -> Import:
    """Make an instance from traffic between numbered endpoints, and write its trace.

    Each endpoint becomes a VM, with its number as its id. The instance has the first step's links.

    Args:
        file: The traffic.
        trace: The CSV file to write, for `simulate`.
        format: "matrices", "flows" or "coflows".
        per_rack: How many endpoints share a rack.
        window: Flows and coflows are summed into steps of this length, in the file's unit of time.
            By default there are ten steps.
        eps: Each rack's electrical bandwidth. By default the mean traffic of a rack's port.
        optical_ports: Of each rack.
        circuit_bandwidth: Of each circuit, in each direction; unlimited by default.

    Examples:
        >>> matrices = "instances/exports/traffic.txt"
        >>> imported = bv.import_traffic(matrices, "day.csv", format="matrices")
        >>> len(imported.instance.racks)
        6
    """
    if format not in FORMATS:
        known, hint = ", ".join(FORMATS), near_miss(str(format), FORMATS)
        raise InputError(f"format must be one of {known}, not {format!r}{hint}")
    if window is not None and format == "matrices":
        raise InputError("each matrix is one step, so a window would have no effect; leave it out")
    if Path(trace).resolve() == Path(file).resolve():
        raise InputError(f"cannot write {trace}: it is also an input")
    per_rack, (ports, bandwidth) = (
        whole_number("per rack", per_rack, 1),
        checked_fabric(optical_ports, circuit_bandwidth),
    )
    window, eps = (
        None if v is None else positive(n, v) for n, v in (("window", window), ("eps", eps))
    )
    require_writable(Path(trace))

    traffic = Traffic(Path(file), format)
    rack_of = np.arange(traffic.endpoints) // min(per_rack, max(traffic.endpoints, 1))
    _, source, target, amount = traffic.columns
    if not amount[source != target].any():
        raise InputError(f"{file} has no traffic between two endpoints")
    racks = int(rack_of[-1]) + 1
    limits.require_within(racks, LIMITS.pod_racks, "racks; raise --per-rack", file)
    labels, step, how = _steps(traffic, format, window)
    links = _links(traffic, step)

    between = links["bandwidth"][rack_of[links["source"]] != rack_of[links["target"]]].sum()
    mean = float(f"{(between or links['bandwidth'].sum()) / racks / len(labels):.3g}")
    room = math.ceil((min(per_rack, len(rack_of)) + 1) / Thresholds().it)
    io = 2 * (_busiest(links, rack_of) + _busiest(links, np.arange(len(rack_of))))
    origin = "" if eps else ", the mean traffic of a port; --eps sets it"
    rate = figure(bandwidth) if bandwidth else "any amount"
    assumed = [
        *how,
        f"Traffic and bandwidths are in {_UNITS[format]}.",
        f"Each endpoint is a VM of size 1, and a rack holds {per_rack:,}; --per-rack sets that.",
        "A rack has room for a guest. Without guests, none is ever full, or hot in CPU or memory.",
        "A rack migrates one VM in a unit of time.",
        f"eps is {figure(eps or mean)}{origin}. "
        f"A port is hot above {Thresholds().bandwidth:.0%} of that.",
        f"A rack has {count(ports, 'optical port')}; --optical-ports sets that. None is in use.",
        f"A circuit carries {rate}; --circuit-bandwidth sets that.",
    ]
    defaults = {"cpu": room, "memory": room, "io": io, "eps": eps or mean}
    defaults |= {"migration_out": 1, "migration_in": 1, "optical_ports": ports}
    document = {
        "rack_defaults": defaults | {"circuit_bandwidth": bandwidth},
        "racks": [{"id": f"r{rack}"} for rack in range(racks)],
        "vms": [
            {"id": str(vm), "rack": f"r{r}", "cpu": 1, "memory": 1} for vm, r in enumerate(rack_of)
        ],
        "links": [
            {"source": str(start), "target": str(end), "bandwidth": amount}
            for _, start, end, amount in links[links["step"] == 0].tolist()
        ],
        "attributes": {"import_assumed": assumed},
    }
    instance = from_document(document, Path(file).stem)
    write_atomically(Path(trace), _as_csv(links, labels))
    read = [
        f"{count(traffic.lines, 'line')} from {file}.",
        f"The instance has {count(racks, 'rack')} and {count(len(rack_of), 'VM')}.",
        f"The trace has {count(len(labels), 'step')} and {count(len(links), 'link')}.",
    ]
    own = [str(int(vm)) for vm in np.unique(source[(source == target) & (amount > 0)])]
    names = {"Traffic from an endpoint to itself": own} if own else {}
    share = amount[source == target].sum() / amount.sum()
    return Import(instance, read, [f"{why}: {share:.1%} of all." for why in names], assumed, names)


def _steps(
    traffic: Traffic, format_name: str, window: float | None
) -> tuple[list[str], Ints, list[str]]:
    """Return the steps' labels, each amount's step, and sentences on how they were made."""
    time = traffic.columns[0]
    if format_name == "matrices":
        limits.require_within(traffic.lines, limits.TRACE_STEPS, "steps", traffic.path)
        return [str(n + 1) for n in range(traffic.lines)], time.astype(np.int64) - 1, []
    start, length = (0.0, window) if window else (time.min(), np.ptp(time) / _WINDOWS or 1.0)
    step = np.floor((time - start) / length * (1 + 1e-15))  # so that 0.3 is in the window from 0.3
    step = step if window else np.minimum(step, _WINDOWS - 1)
    first, steps = step.min(), np.ptp(step) + 1
    limits.require_within(steps, limits.TRACE_STEPS, "steps; raise --window", traffic.path)
    how = [f"A window lasts {figure(length)}, in the file's unit of time; --window sets that."]
    how += [f"All of a {format_name[:-1]} counts in the window in which it starts."]
    if format_name == "coflows":
        how += ["Each mapper sends an equal part of what a reducer receives."]
    return [str(n + 1) for n in range(int(steps))], (step - first).astype(np.int64), how


def _links(traffic: Traffic, step: Ints) -> Any:
    """Return the sum for each step, source and other target, as records of LINK."""
    _, source, target, amount = traffic.columns
    kept, shape = (source != target) & (amount > 0), (step.max() + 1, *[traffic.endpoints] * 2)
    keys = np.ravel_multi_index([a[kept].astype(np.int64) for a in (step, source, target)], shape)
    keys, link = np.unique(keys, return_inverse=True)
    columns = *np.unravel_index(keys, shape), sum_by(link, amount[kept], len(keys))
    return np.rec.fromarrays(columns, dtype=LINK)


def _busiest(links: Any, group: Ints) -> float:
    """Return the most that a group of endpoints sends or receives in one step."""
    most = []
    for end in ("source", "target"):
        keys = links["step"].astype(np.int64) * len(group) + group[links[end]]
        most.append(np.bincount(np.unique(keys, return_inverse=True)[1], links["bandwidth"]).max())
    return float(max(most))


def _as_csv(links: Any, labels: list[str]) -> str:
    """Return the table. A step without traffic lists an idle link, or it would be left out."""
    lines = ["step,source,target,bandwidth\n"]
    ends = np.searchsorted(links["step"], np.arange(1, len(labels)))
    for label, own in zip(labels, np.split(links, ends), strict=True):
        rows = own.tolist() or [(0, 0, 1, 0.0)]
        lines.append(
            "".join(f"{label},{s},{t},{repr(b).removesuffix('.0')}\n" for _, s, t, b in rows)
        )
    return "".join(lines)
