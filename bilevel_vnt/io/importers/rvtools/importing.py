"""`import_rvtools`: the steps from an export to an instance, in order."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count
from bilevel_vnt.io.importers.account import DEFAULT_GBITS, Import, finish
from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Inventory, positive, several
from bilevel_vnt.io.importers.rvtools import drs_rules, measured_cpu, ratios, vmotion
from bilevel_vnt.io.importers.rvtools.datastores import tie_to_datastores
from bilevel_vnt.io.importers.rvtools.hosts import Hosts
from bilevel_vnt.io.importers.rvtools.racks import add_hosts, rack_to_drain
from bilevel_vnt.io.importers.rvtools.sheets import read_sheets
from bilevel_vnt.io.importers.rvtools.vms import Site, add_vms


def import_rvtools(
    path: FilePath,
    *,
    cpu_ratio: ratios.Ratio = ratios.DEFAULT_RATIOS["cpu"],
    memory_ratio: ratios.Ratio = ratios.DEFAULT_RATIOS["memory"],
    max_cpu_use: measured_cpu.Percent = measured_cpu.DEFAULT_PERCENT,
    clusters: Iterable[str] = (),
    racks: FilePath | None = None,
    links: FilePath | None = None,
    drain: Iterable[str] = (),
    bandwidth: float = DEFAULT_GBITS,
    optical: bool = False,
    unpin: bool = False,
) -> Import:
    """Read an RVTools export. Each cluster becomes a pod, and each host a rack.

    Args:
        path: The workbook or the folder of CSV files, with at least the sheets vInfo and vHost.
        cpu_ratio: The vCPUs that one core may hold. "fit" raises the default for each cluster,
            just until each of its hosts holds what it runs today.
        memory_ratio: The same for memory: what VMs may have, as a multiple of the host's.
        max_cpu_use: The percentage of a host's CPU above which no move takes its measured use.
            "off" lifts that limit.
        clusters: The clusters to import; all by default.
        racks: A CSV file that groups hosts into racks, with the columns `host` and `rack`.
        links: A CSV file of traffic, with the columns `source`, `target` and `bandwidth` (MiB/s).
        drain: Racks to mark for the rule `drain`.
        bandwidth: The bandwidth of each host, in Gbit/s.
        optical: Whether the racks have ports on an optical cross-connect.
        unpin: Let the VMs move that have a tie which no rule expresses.

    Examples:
        >>> imported = bv.import_rvtools("instances/exports/rvtools.xlsx", drain=["esx4"])
        >>> imported.left_out_names["Templates"]
        ['linux-base']
    """
    given = {"cpu": cpu_ratio, "memory": memory_ratio}
    checked = {name: ratios.checked_ratio(name, ratio) for name, ratio in given.items()}
    percent = measured_cpu.checked_percent(max_cpu_use)
    gbits, source = positive("bandwidth", bandwidth), Path(path)
    sheets = read_sheets(source)
    inventory = Inventory(source.absolute().name if source.is_dir() else source.stem)
    sizes = count(len(sheets.rows["vHost"]), "host"), count(len(sheets.rows["vInfo"]), "VM")
    inventory.read.append(f"{' and '.join(sizes)} from {source}.")
    inventory.read.append(f"The sheets {', '.join(sheets.columns)}.")
    for sheet in sheets.unread:
        inventory.left_out["Sheets without the columns that RVTools gives them"].append(sheet)

    hosts = Hosts(sheets)
    rack_map = None if racks is None else Path(racks)
    site = Site(sheets, hosts, add_hosts(inventory, hosts, several(clusters), rack_map))
    for name in several(drain):
        inventory.drain(rack_to_drain(name, hosts, site.hosts, inventory))
    add_vms(site, inventory)
    ratios.set_capacities(site, inventory, checked)
    sheets.faults.raise_if_any()
    measured_cpu.limit_measured_cpu(site, inventory, percent)
    _add_ties(site, inventory)
    vmotion.limit_moves_at_once(site, inventory, gbits)
    sheets.faults.raise_if_any()
    imported = finish(inventory, links, gbits, optical=optical, unpin=unpin)
    return replace(imported, ratios_to_fit=ratios.ratios_to_fit(inventory))


def _add_ties(site: Site, inventory: Inventory) -> None:
    groups = Groups(inventory)
    vmotion.close_hosts(site, inventory)
    vmotion.ban_unsuitable_hosts(site)
    tie_to_datastores(site, inventory)
    vmotion.pin_for_devices(site)
    drs_rules.add_drs_rules(site, groups, inventory)
    drs_rules.add_fault_tolerant_pairs(site, groups)
