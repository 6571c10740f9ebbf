"""The instance that comes of an inventory, with an account of how it was made."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count, figure, some_of
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.io.importers.inventory import Inventory, positive
from bilevel_vnt.io.importers.links import read_links
from bilevel_vnt.io.importers.records import PINNED, rack_records, vm_records
from bilevel_vnt.io.instance_reading import from_document

DEFAULT_GBITS = 10.0
_MIB_PER_GBIT = 1e9 / 8 / 2**20
_LONGEST_ATTRIBUTE = 25_000  # characters, so that a workbook's cell holds it
_REASONS_IN_BRIEF = 4


@dataclass(frozen=True)
class Import:
    """An imported instance, with an account of how it was made.

    Attributes:
        instance: The instance. Its attributes keep this account.
        read: Sentences on what was read.
        left_out: Sentences on what was left out or pinned. They name the first few objects.
        assumed: Sentences on what was assumed.
        left_out_names: All objects that were left out or pinned, by reason.
        ratios_to_fit: "cpu" or "memory", if a running cluster may have no plan at that ratio.

    Examples:
        >>> bv.import_kubernetes("instances/exports/kubernetes.json").left_out
        ['Pods that have finished (1): shop/migrate-1.']
    """

    instance: Instance
    read: list[str]
    left_out: list[str]
    assumed: list[str]
    left_out_names: dict[str, list[str]]
    ratios_to_fit: tuple[str, ...] = ()


def finish(
    inventory: Inventory, links: FilePath | None, bandwidth: float, *, optical: bool, unpin: bool
) -> Import:
    per_host = positive("bandwidth", bandwidth) * _MIB_PER_GBIT
    racks, vms = rack_records(inventory), vm_records(inventory, unpin=unpin)
    traffic = [] if links is None else read_links(Path(links), inventory)
    total = sum(link["bandwidth"] for link in traffic)
    for record in racks:
        eps = per_host * len(inventory.racks[record["id"]])
        record |= {"eps": eps, "io": max(eps, 2 * total), "optical": optical}
    inventory.assumed += [
        f"Each host has a bandwidth of {bandwidth:g} Gbit/s ({figure(per_host)} MiB/s), for "
        "migrations and for traffic. So latencies are in seconds; --bandwidth sets it.",
        "A migration moves the VM's memory, and no disk.",
        "Links are in MiB/s. They can make a port hot, but do not limit what fits on a host."
        if traffic
        else "There is no traffic between VMs; --links adds it.",
        "Every rack is optical, and has no circuit yet." if optical else "No rack is optical.",
        "An even load is the aim (the rule level), and not the fewest hot hosts.",
    ]
    inventory.assumed_in_brief += [f"{bandwidth:g} Gbit/s a host"] + ["no traffic"] * (not traffic)
    attributes = {"level": True} | inventory.attributes | _kept_account(inventory, vms)
    document = {"racks": racks, "vms": vms, "links": traffic, "attributes": attributes}
    instance = from_document(document, inventory.name)
    sizes = (len(instance.pods), "pod"), (len(racks), "rack"), (len(vms), "VM")
    inventory.read.append(f"The instance has {', '.join(count(*size) for size in sizes)}.")
    names = dict(inventory.left_out)
    left_out = [f"{why} ({len(own):,}): {some_of(own)}." for why, own in names.items()]
    return Import(instance, inventory.read, left_out, inventory.assumed, names)


def _kept_account(inventory: Inventory, vms: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the instance's attributes: the account in brief, for plans, and in full."""
    pins = {why: names for why, names in inventory.left_out.items() if why.startswith(PINNED)}
    rest = {why: names for why, names in inventory.left_out.items() if why not in pins}
    notes = []
    if pins:
        pinned = count(sum("pinned" in vm["attributes"] for vm in vms), "VM")
        reasons = {why.removeprefix(PINNED): names for why, names in pins.items()}
        notes.append(f"The import pinned {pinned}: {_in_brief(reasons)}.")
    if rest:
        notes.append(f"The import left out: {_in_brief(rest)}.")
    notes.append(f"The import assumed {', '.join(inventory.assumed_in_brief)}.")
    return {"import_notes": notes, "import_assumed": inventory.assumed} | _in_cells(rest)


def _in_brief(names_by_reason: dict[str, list[str]]) -> str:
    commonest = sorted(names_by_reason.items(), key=lambda item: -len(item[1]))
    phrases = [f"{why} ({some_of(names, 1)})" for why, names in commonest]
    return some_of(phrases, _REASONS_IN_BRIEF, "; ")


def _in_cells(left_out: dict[str, list[str]]) -> dict[str, Any]:
    """Return `import_left_out`, continued in `import_left_out_2` and so on where it is long."""
    parts: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    length = 0
    for why, names in left_out.items():
        length += len(json.dumps(why))
        for name in names:
            number = (length := length + len(json.dumps(name)) + 2) // _LONGEST_ATTRIBUTE + 1
            parts["import_left_out" + f"_{number}" * (number > 1)][why].append(name)
    return parts
