"""The nodes that can reach a pod's volumes."""

import re
from collections import defaultdict
from typing import Any

from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Guest, Host
from bilevel_vnt.io.importers.kubernetes.cluster import Cluster
from bilevel_vnt.io.importers.kubernetes.eviction import SAFE_TO_EVICT, annotation
from bilevel_vnt.io.importers.kubernetes.matching import selects_node
from bilevel_vnt.io.importers.kubernetes.objects import Node, Pod, Volume

_ON_ANY_NODE = {
    *("configMap", "secret", "projected", "downwardAPI", "emptyDir", "gitRepo", "image"),
    *("nfs", "cephfs", "glusterfs", "azureFile"),
}
_DRIVER_ON_ANY_NODE = re.compile(r"secrets-store|cert-manager|spiffe|gcsfuse|file\.csi\.azure")
_SAME_ON_EVERY_NODE = re.compile(
    r"/(etc/(localtime|timezone|ssl|pki)|usr/share/zoneinfo|lib/modules|proc|sys)(/.*)?|.*\.sock"
)
_ZONE_LABELS = [
    (f"topology.kubernetes.io/{level}", f"failure-domain.beta.kubernetes.io/{level}")
    for level in ("zone", "region")
]


class Volumes:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, export = cluster, cluster.export
        references = ((v.spec.claim_ref, v) for v in export.volumes.values())
        self._by_claim = {f"{r.get('namespace')}/{r.get('name')}": v for r, v in references}
        self._by_claim |= {
            name: export.volumes[claim.spec.volume_name]
            for name, claim in export.claims.items()
            if claim.spec.volume_name in export.volumes
        }
        self._out_of_reach: dict[str, frozenset[Host]] = {}

    def tie_to_nodes(self) -> None:
        for pod, guest in self._cluster.movable():
            for volume in pod.spec.volumes:
                if claim := _claim_of(pod, volume):
                    self._tie_to_claim(guest, claim)
                elif reason := _why_inline_volume_pins(pod, volume):
                    guest.pin(reason)

    def tie_sharers(self, groups: Groups) -> None:
        """Keep the pods together that share a volume which only one node can mount."""
        users: dict[str, dict[str, Pod]] = defaultdict(dict)
        for pod in self._cluster.running:
            for volume in pod.spec.volumes if not pod.metadata.deletion_timestamp else ():
                users[_claim_of(pod, volume)][pod.id] = pod
        for claim, pods in users.items():
            found = self._cluster.export.claims.get(claim), self._by_claim.get(claim)
            modes = {mode for item in found if item for mode in item.spec.access_modes}
            nodes = {pod.spec.node_name for pod in pods.values()}
            if modes != {"ReadWriteOnce"} or len(nodes) > 1:
                continue
            guests = self._cluster.guests_among(pods.values())
            groups.on_one_host(f"claim {claim}", guests)
            for guest in guests if len(guests) < len(pods) else ():
                guest.pin("it shares a ReadWriteOnce volume with a pod that cannot move")

    def _tie_to_claim(self, guest: Guest, claim: str) -> None:
        if (volume := self._by_claim.get(claim)) is None:
            guest.pin("the export has no volume for its claim")
            return
        spec = volume.spec
        disks = spec.aws_elastic_block_store, spec.azure_disk, spec.cinder, spec.gce_persistent_disk
        in_one_place = any(source is not None for source in (spec.local, spec.host_path, *disks))
        if in_one_place and spec.node_affinity.required is None and not _zones(volume):
            guest.pin("its volume is a local or zonal disk without a node affinity")
        key = repr((spec.node_affinity, _zones(volume)))
        if key not in self._out_of_reach:
            self._out_of_reach[key] = self._cluster.hosts_where(lambda n: not _reaches(n, volume))
        guest.ban(self._out_of_reach[key], "the node affinity of its volume")


def _claim_of(pod: Pod, volume: dict[str, Any]) -> str:
    if "ephemeral" in volume:
        return f"{pod.id}-{volume.get('name')}"
    if "persistentVolumeClaim" in volume:
        return f"{pod.metadata.namespace}/{_text(volume, 'persistentVolumeClaim', 'claimName')}"
    return ""


def _why_inline_volume_pins(pod: Pod, volume: dict[str, Any]) -> str:
    kind = min(volume.keys() - {"name"}, default="emptyDir")
    if kind == "hostPath":
        harmless = _SAME_ON_EVERY_NODE.fullmatch(_text(volume, kind, "path"))
        free = harmless or annotation(pod, SAFE_TO_EVICT) == "true"
        return "" if free else "it has a hostPath volume"
    if kind in _ON_ANY_NODE or _DRIVER_ON_ANY_NODE.search(_text(volume, "csi", "driver")):
        return ""
    return f"it has an inline {kind} volume, which other nodes may not reach"


def _text(volume: dict[str, Any], kind: str, key: str) -> str:
    source = volume.get(kind)
    return str(source.get(key, "")) if isinstance(source, dict) else ""


def _zones(item: Volume | Node) -> dict[str, list[str]]:
    """Return the zones and regions in its labels. Older volumes have these for a node affinity."""
    labels = item.metadata.labels
    return {k[0]: labels[key].split("__") for k in _ZONE_LABELS for key in k[::-1] if key in labels}


def _reaches(node: Node, volume: Volume) -> bool:
    own = _zones(node)
    in_zone = not own or all(
        level in own and own[level][0] in zones for level, zones in _zones(volume).items()
    )
    return in_zone and selects_node(volume.spec.node_affinity.required, node)
