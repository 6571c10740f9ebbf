"""`import_kubernetes`: the steps from an export to an instance, in order."""

import os
from collections.abc import Iterable, Sized
from pathlib import Path

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.importers.account import DEFAULT_GBITS, Import, finish
from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Inventory, several
from bilevel_vnt.io.importers.kubernetes import eviction, spread
from bilevel_vnt.io.importers.kubernetes.affinity import Affinities
from bilevel_vnt.io.importers.kubernetes.cluster import ZONE, Cluster, zone_attribute_name
from bilevel_vnt.io.importers.kubernetes.export import EXPORT_COMMAND, Export, read_export
from bilevel_vnt.io.importers.kubernetes.nodes import ban_unsuitable_nodes
from bilevel_vnt.io.importers.kubernetes.volumes import Volumes
from bilevel_vnt.io.json.layout import collector_paused


def import_kubernetes(
    paths: FilePath | Iterable[FilePath],
    *,
    rack_label: str | None = None,
    links: FilePath | None = None,
    drain: Iterable[str] = (),
    bandwidth: float = DEFAULT_GBITS,
    optical: bool = False,
    unpin: bool = False,
) -> Import:
    """Read one cluster from kubectl's JSON or YAML. Each node becomes a rack, and each pod a VM.

    Args:
        paths: One or more files from `kubectl get nodes,pods,pv,pvc,pdb,namespaces -A -o json`.
        rack_label: The nodes that share this label's value are one rack.
        links: A CSV file of traffic, with the columns `source`, `target` and `bandwidth` (MiB/s).
        drain: Racks to mark for the rule `drain`.
        bandwidth: The bandwidth of each host, in Gbit/s.
        optical: Whether the racks have ports on an optical cross-connect.
        unpin: Let the pods move that have a tie which no rule expresses.

    Examples:
        >>> len(bv.import_kubernetes("instances/exports/kubernetes.json").instance.racks)
        4
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    with collector_paused():
        export = read_export(files)
    names = some_of(list(map(str, files)))
    if not export.nodes:
        raise InputError(f"there is no node in {names}; export: {EXPORT_COMMAND}")
    inventory = Inventory(files[0].stem)
    _say_what_was_read(export, names, inventory)
    cluster = Cluster(export, inventory, rack_label)
    for rack in several(drain):
        inventory.drain(rack)
    _add_ties(cluster)
    _say_what_is_ignored(cluster)
    return finish(inventory, links, bandwidth, optical=optical, unpin=unpin)


def _add_ties(cluster: Cluster) -> None:
    groups, volumes, affinities = Groups(cluster.inventory), Volumes(cluster), Affinities(cluster)
    groups.zone_attribute(zone_attribute_name(ZONE), cluster.topology(ZONE))
    eviction.pin_unevictable(cluster)
    eviction.add_budgets(cluster)
    ban_unsuitable_nodes(cluster)
    volumes.tie_to_nodes()
    spread.ban_nodes_without_keys(cluster)
    affinities.ban_beside_fixed_pods()
    affinities.keep_near(groups)
    affinities.keep_apart(groups)
    volumes.tie_sharers(groups)
    spread.limit_skews(cluster, groups)
    spread.spread_by_number(cluster)


def _say_what_was_read(export: Export, files: str, inventory: Inventory) -> None:
    sizes = [count(len(export.nodes), "node"), count(len(export.pods), "Kubernetes pod")]
    further: dict[str, Sized] = {
        "volume": export.volumes,
        "claim": export.claims,
        "disruption budget": export.budgets,
    }
    sizes += [count(len(objects), noun) for noun, objects in further.items() if objects]
    inventory.read.append(f"{', '.join(sizes[:-1])} and {sizes[-1]} from {files}.")
    for kind, number in export.others.items():
        inventory.left_out["Objects of other kinds"].append(f"{number:,} {kind}")
    if missing := [f"{noun}s" for noun, objects in further.items() if not objects]:
        inventory.assumed.append(
            f"The export has no {', no '.join(missing)}. This includes any:\n{EXPORT_COMMAND}"
        )
    inventory.assumed_in_brief.append("that pods need what they request")
    inventory.assumed_in_brief += ["no disruption budgets"] * (not export.budgets)


def _say_what_is_ignored(cluster: Cluster) -> None:
    assumed = cluster.inventory.assumed
    assumed.append(
        "A pod needs what it requests, not what it uses. Preferences play no part, and the data "
        "in an emptyDir may be lost."
    )
    schedulers = {pod.spec.scheduler_name for pod, _ in cluster.movable()} - {"default-scheduler"}
    if schedulers:
        assumed.append(f"These schedulers act like the default one: {some_of(sorted(schedulers))}.")
