"""The links of an import, from a table of the user's."""

from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.text import count
from bilevel_vnt.io import fields
from bilevel_vnt.io.faults import Faults, suggestion
from bilevel_vnt.io.importers.inventory import Inventory
from bilevel_vnt.io.tables.csv_folder import read_table
from bilevel_vnt.io.tables.reading import lone_table


def read_links(path: Path, inventory: Inventory) -> list[dict[str, Any]]:
    faults, links, left_out = Faults(path), [], inventory.left_out
    table = lone_table(fields.LINKS, read_table(path, "links", fields.LINKS.required), faults)
    pod_of = {guest.id: guest.host.pod for guest in inventory.guests}
    for row in range(table.count):
        link = {name: table.columns[name][row] for name in fields.LINKS.fields}
        ends = link["source"], link["target"]
        for name, vm in zip(("source", "target"), ends, strict=True):
            if vm is None:
                table.report([row], name, "is missing", "missing")
            elif vm not in pod_of and vm not in inventory.absent and vm != "":
                table.report([row], name, f"unknown VM {vm!r}{suggestion(vm, pod_of)}", "id")
        if not link["bandwidth"] >= 0:
            table.report([row], "bandwidth", "must be a number from 0", "range")
        if not all(vm in pod_of for vm in ends):
            left_out["Links of VMs that are left out"].append(" to ".join(map(str, ends)))
        elif pod_of[ends[0]] != pod_of[ends[1]]:
            left_out["Links between clusters"].append(" to ".join(ends))
        else:
            links.append(link | {"attributes": table.attributes.get(row)})
    faults.raise_if_any()
    inventory.read.append(f"{count(table.count, 'link')} from {path}.")
    return links
