"""The CPU that hosts and VMs were measured to use, as a further resource in MHz."""

from collections import defaultdict
from typing import Literal

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory, positive
from bilevel_vnt.io.importers.records import MEASURED_CPU
from bilevel_vnt.io.importers.rvtools.hosts import Esx
from bilevel_vnt.io.importers.rvtools.vms import Site

Percent = float | Literal["off"]
DEFAULT_PERCENT = 90.0


def checked_percent(given: object) -> Percent:
    if given == "off":
        return "off"
    # Up to 1 is refused, since it is far more likely a share than meant as a percentage.
    if isinstance(given, str) or positive("the most CPU use", given) <= 1:
        raise InputError(f"the most CPU use must be a percentage such as 90, or off, not {given!r}")
    return positive("the most CPU use", given)


def limit_measured_cpu(site: Site, inventory: Inventory, percent: Percent) -> None:
    """Let no move take a host above that share of its CPU, nor add to one that is above it."""
    if percent == "off":
        inventory.assumed.append("Measured CPU use plays no part, by --max-cpu-use off.")
        inventory.assumed_in_brief.append("no limit on measured CPU use")
        return
    uses: dict[Esx, dict[Guest, float | None]] = defaultdict(dict)  # in MHz
    for row, esx, guest in site.guests:
        rows = site.devices("vCPU", row)
        uses[esx][guest] = rows[0].measurement("Overall") if rows else None

    busy, unmeasured, estimated = dict[Host, float](), list[Host](), list[str]()
    for esx, host in site.hosts.items():
        has, usage = _megahertz(esx), esx.row.measurement("CPU usage %")
        used = None if usage is None or not has else has * usage / 100
        for guest, use in _with_estimates(uses[esx], used).items():
            guest.demand[MEASURED_CPU] = use
            estimated += [guest.id] * (uses[esx][guest] is None and used is not None)
        of_guests = sum(guest.demand[MEASURED_CPU] for guest in uses[esx])
        if has and (used is not None or of_guests or not uses[esx]):
            used = max(used or 0.0, of_guests)  # the two are not measured at the same moment
            host.capacity[MEASURED_CPU] = of_guests + max(has * percent / 100 - used, 0.0)
            usage = 100 * used / has
        else:
            unmeasured.append(host)
        if usage is not None and usage > percent * (1 + LOAD_TOLERANCE):
            busy[host] = usage

    for _, _, guest in site.guests:
        closed = (host for host in busy if host.pod == guest.host.pod)
        guest.ban(closed, f"measured CPU use above {percent:g}%")
    _add_resource(inventory, unmeasured)
    _explain(inventory, percent, busy, unmeasured, estimated)


def _megahertz(esx: Esx) -> float:
    return (esx.row.measurement("Speed") or 0.0) * esx.cores


def _with_estimates(uses: dict[Guest, float | None], of_host: float | None) -> dict[Guest, float]:
    """Return each VM's use. Those without a figure share the rest of the host's by their vCPUs."""
    rest = max((of_host or 0.0) - sum(use or 0.0 for use in uses.values()), 0.0)
    cpus = sum(guest.demand["cpu"] for guest, use in uses.items() if use is None) or 1.0
    return {
        guest: round(rest * guest.demand["cpu"] / cpus, 3) if use is None else use
        for guest, use in uses.items()
    }


def _add_resource(inventory: Inventory, unmeasured: list[Host]) -> None:
    """Give a host without figures room for all. Drop the resource if no VM uses any."""
    total = sum(guest.demand[MEASURED_CPU] for guest in inventory.guests)
    for host in unmeasured:
        host.capacity[MEASURED_CPU] = total
    if total:
        inventory.attributes.setdefault("resources", []).append(MEASURED_CPU)
        return
    for guest in inventory.guests:
        del guest.demand[MEASURED_CPU]
    for host in (host for hosts in inventory.racks.values() for host in hosts):
        del host.capacity[MEASURED_CPU]


def _explain(
    inventory: Inventory,
    percent: float,
    busy: dict[Host, float],
    unmeasured: list[Host],
    estimated: list[str],
) -> None:
    if not (busy or MEASURED_CPU in inventory.attributes.get("resources", ())):
        inventory.assumed.append("The export has no measured CPU use, so only vCPUs count.")
        return
    inventory.assumed_in_brief.append(f"at most {percent:g}% of measured CPU use")
    inventory.assumed.append(
        f"No move takes a host's measured CPU use above {percent:g}%; --max-cpu-use sets or lifts "
        "that. A VM's use is its Overall in vCPU. A host's is its CPU usage % in vHost, or the sum "
        "of its VMs' if that is more."
    )
    for sentence, names in {
        "A host that is above it already gets no VM": [
            f"{host.name} ({usage:.0f}%)" for host, usage in busy.items()
        ],
        "A VM without a figure gets a share of its host's use, by its vCPUs": estimated,
        "A host without a Speed or a measured use has no such limit": [
            host.name for host in unmeasured if not (host.closed or host in busy)
        ],
    }.items():
        inventory.assumed += [f"{sentence}: {some_of(names)}."] if names else []
