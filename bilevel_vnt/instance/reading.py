"""Reading an instance."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_vnt.files import FilePath
from bilevel_vnt.instance.columns import Columns
from bilevel_vnt.instance.instance import DEFAULT_POD, Instance
from bilevel_vnt.instance.records import Thresholds


def load(path: FilePath) -> Instance:
    return from_document(json.loads(Path(path).read_bytes()), Path(path).stem)


def from_document(document: dict[str, Any], name: str = "instance") -> Instance:
    """An instance from the content of an instance file, as `json.load` gives it."""
    racks = [document.get("rack_defaults", {}) | rack for rack in document["racks"]]
    vms, links = document["vms"], document.get("links", [])
    rack_index = {rack["id"]: position for position, rack in enumerate(racks)}
    vm_index = {vm["id"]: position for position, vm in enumerate(vms)}

    def attributes(records: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
        return {i: r["attributes"] for i, r in enumerate(records) if r.get("attributes")}

    circuits = [[rack_index[rack] for rack in pair] for pair in document.get("circuits", [])]
    columns = Columns(
        rack_ids=list(rack_index),
        rack_pods=[rack.get("pod", DEFAULT_POD) for rack in racks],
        capacity=np.array([[r["cpu"], r["memory"], r["io"], r["io"]] for r in racks], float),
        eps=np.array([rack["eps"] for rack in racks], float),
        migration_out=np.array([r.get("migration_out", r["eps"]) for r in racks], float),
        migration_in=np.array([r.get("migration_in", r["eps"]) for r in racks], float),
        circuits=np.array(circuits, np.int64).reshape(-1, 2),
        vm_ids=list(vm_index),
        vnts=[vm.get("vnt") for vm in vms],
        home=np.array([rack_index[vm["rack"]] for vm in vms], np.int64),
        cpu=np.array([vm["cpu"] for vm in vms], float),
        memory=np.array([vm["memory"] for vm in vms], float),
        size=np.array([vm.get("size", vm["memory"]) for vm in vms], float),
        source=np.array([vm_index[link["source"]] for link in links], np.int64),
        target=np.array([vm_index[link["target"]] for link in links], np.int64),
        bandwidth=np.array([link["bandwidth"] for link in links], float),
        rack_attributes=attributes(racks),
        vm_attributes=attributes(vms),
        link_attributes=attributes(links),
    )
    thresholds = Thresholds(**document.get("thresholds", {}))
    return Instance(document.get("name", name), columns, thresholds, document.get("attributes", {}))
