"""The objects of the Kubernetes API, with the fields that scheduling and eviction depend on."""

import re
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from bilevel_vnt.io import limits
from bilevel_vnt.io.faults import shown

_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eE]([+-]?[0-9]{1,3})|([KMGTPE]i|[numkMGTPE]))?"
)
_FACTORS = {suffix: Decimal(1000) ** power for power, suffix in enumerate("num kMGTPE", -3)}
_FACTORS |= {f"{suffix}i": Decimal(1024) ** power for power, suffix in enumerate("KMGTPE", 1)}
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
Share = Annotated[int, Meta(ge=0, le=2**31)] | Annotated[str, Meta(pattern=r"^[0-9]{1,3}%$")]
_FromOne = Annotated[int, Meta(ge=1, le=2**31)]


class Quantity:
    """Such as `250m`, `1.5Gi`, `129e6` or 2."""

    def __init__(self, given: object) -> None:
        found = _QUANTITY.fullmatch(str(given).strip())
        if found is None or len(found[0]) > 100:
            raise ValueError(f"{shown(given)} is not a quantity")
        self.value = Decimal(found[1]).scaleb(int(found[2] or 0)) * _FACTORS[found[3] or " "]
        if not 0 <= self.value <= limits.LARGEST:
            raise ValueError(f"the quantity {shown(given)} is out of range")


class _Object(Struct, rename="camel", frozen=True, kw_only=True):
    pass


class Requirement(_Object, frozen=True):
    key: str
    operator: str
    values: tuple[str, ...] = ()


class Selector(_Object, frozen=True):
    match_labels: dict[str, str] = {}
    match_expressions: tuple[Requirement, ...] = ()
    match_fields: tuple[Requirement, ...] = ()


class NodeSelector(_Object, frozen=True):
    node_selector_terms: tuple[Selector, ...] = ()


class NodeAffinity(_Object, frozen=True):
    required: NodeSelector | None = field(default=None, name=_REQUIRED)


class PodTerm(_Object, frozen=True):
    topology_key: str = ""
    label_selector: Selector | None = None
    namespaces: tuple[str, ...] = ()
    namespace_selector: Selector | None = None
    match_label_keys: tuple[str, ...] = ()
    mismatch_label_keys: tuple[str, ...] = ()


class SpreadConstraint(_Object, frozen=True):
    topology_key: str = ""
    max_skew: _FromOne = 1
    when_unsatisfiable: str = "DoNotSchedule"
    label_selector: Selector | None = None
    match_label_keys: tuple[str, ...] = ()
    min_domains: _FromOne = 1
    node_affinity_policy: str = "Honor"
    node_taints_policy: str = "Ignore"


class PodAffinity(_Object, frozen=True):
    required: tuple[PodTerm, ...] = field(default=(), name=_REQUIRED)


class Affinity(_Object, frozen=True):
    node_affinity: NodeAffinity = NodeAffinity()
    pod_affinity: PodAffinity = PodAffinity()
    pod_anti_affinity: PodAffinity = PodAffinity()


class Taint(_Object, frozen=True):
    """Or a toleration of one."""

    key: str = ""
    value: str = ""
    effect: str = ""
    operator: str = "Equal"


class Resources(_Object, frozen=True):
    requests: dict[str, Quantity] = {}
    limits: dict[str, Quantity] = {}


class Port(_Object, frozen=True):
    container_port: int = 0
    host_port: int = 0
    host_ip: str = field(default="", name="hostIP")
    protocol: str = "TCP"


class Container(_Object, frozen=True):
    name: str = ""
    resources: Resources = Resources()
    restart_policy: str = ""
    ports: tuple[Port, ...] = ()


class ContainerStatus(_Object, frozen=True):
    name: str = ""
    allocated_resources: dict[str, Quantity] = {}
    resources: Resources = Resources()


class Condition(_Object, frozen=True):
    type: str = ""
    status: str = ""
    reason: str = ""


class Owner(_Object, frozen=True):
    kind: str = ""
    controller: bool | None = None


class Metadata(_Object, frozen=True):
    name: Annotated[str, Meta(min_length=1)]
    namespace: str = "default"
    labels: dict[str, str] = {}
    annotations: dict[str, Any] = {}
    owner_references: tuple[Owner, ...] = ()
    deletion_timestamp: str = ""
    generation: int = 0
    uid: str = ""


class Item(_Object, frozen=True):
    """An object of any kind. A namespace is no more than this."""

    metadata: Metadata

    @property
    def id(self) -> str:
        return self.metadata.name


class _Namespaced(Item, frozen=True):
    @property
    def id(self) -> str:
        return f"{self.metadata.namespace}/{self.metadata.name}"


class NodeSpec(_Object, frozen=True):
    unschedulable: bool = False
    taints: tuple[Taint, ...] = ()


class NodeStatus(_Object, frozen=True):
    allocatable: dict[str, Quantity] = {}
    conditions: tuple[Condition, ...] = ()


class Node(Item, frozen=True):
    spec: NodeSpec = NodeSpec()
    status: NodeStatus = NodeStatus()


class PodSpec(_Object, frozen=True):
    node_name: str = ""
    containers: tuple[Container, ...] = ()
    init_containers: tuple[Container, ...] = ()
    resources: Resources = Resources()
    overhead: dict[str, Quantity] = {}
    node_selector: dict[str, str] = {}
    affinity: Affinity = Affinity()
    tolerations: tuple[Taint, ...] = ()
    topology_spread_constraints: tuple[SpreadConstraint, ...] = ()
    volumes: tuple[dict[str, Any], ...] = ()
    resource_claims: tuple[Any, ...] = ()
    host_network: bool = False
    os: dict[str, str] = {}
    scheduler_name: str = "default-scheduler"
    scheduling_group: Any = None
    workload_ref: Any = None


class PodStatus(_Object, frozen=True):
    phase: str = ""
    conditions: tuple[Condition, ...] = ()
    container_statuses: tuple[ContainerStatus, ...] = ()
    init_container_statuses: tuple[ContainerStatus, ...] = ()
    allocated_resources: dict[str, Quantity] = {}
    resources: Resources = Resources()
    resize: str = ""  # until Kubernetes 1.33


class Pod(_Namespaced, frozen=True):
    spec: PodSpec = PodSpec()
    status: PodStatus = PodStatus()


class ClaimSpec(_Object, frozen=True):
    volume_name: str = ""
    access_modes: tuple[str, ...] = ()


class Claim(_Namespaced, frozen=True):
    spec: ClaimSpec = ClaimSpec()


class VolumeAffinity(_Object, frozen=True):
    required: NodeSelector | None = None


class VolumeSpec(_Object, frozen=True):
    node_affinity: VolumeAffinity = VolumeAffinity()
    access_modes: tuple[str, ...] = ()
    claim_ref: dict[str, Any] = {}
    local: Any = None
    host_path: Any = None
    aws_elastic_block_store: Any = None
    azure_disk: Any = None
    cinder: Any = None
    gce_persistent_disk: Any = None


class Volume(Item, frozen=True):
    spec: VolumeSpec = VolumeSpec()


class BudgetSpec(_Object, frozen=True):
    selector: Selector | None = None
    min_available: Share | None = None
    max_unavailable: Share | None = None
    unhealthy_pod_eviction_policy: str = "IfHealthyBudget"


class BudgetStatus(_Object, frozen=True):
    observed_generation: int = 0
    disruptions_allowed: int = 0
    expected_pods: int = 0
    current_healthy: int | None = None
    desired_healthy: int | None = None
    conditions: tuple[Condition, ...] = ()


class Budget(_Namespaced, frozen=True):
    api_version: str = "policy/v1"
    spec: BudgetSpec = BudgetSpec()
    status: BudgetStatus = BudgetStatus()
