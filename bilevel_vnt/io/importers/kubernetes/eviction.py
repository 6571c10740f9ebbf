"""Which pods may be evicted, and how many at once."""

from collections import defaultdict

from msgspec.structs import astuple

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.importers.kubernetes.cluster import Cluster, has_finished
from bilevel_vnt.io.importers.kubernetes.matching import selects
from bilevel_vnt.io.importers.kubernetes.objects import Budget, Pod, Selector

SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
_KEEP_MARKS = (
    "karpenter.sh/do-not-disrupt",
    "karpenter.sh/do-not-evict",
    "descheduler.alpha.kubernetes.io/prefer-no-eviction",
    "autoscaling.cast.ai/removal-disabled",
)
_GANG_MARKS = ("scheduling.k8s.io/group-name", "scheduling.x-k8s.io/pod-group")
_CONTROLLERS = ("ReplicaSet", "ReplicationController", "Deployment", "StatefulSet", "Job")


def annotation(pod: Pod, key: str) -> str | None:
    """Return an annotation in lower case, or else the label of that name."""
    value = pod.metadata.annotations.get(key, pod.metadata.labels.get(key))
    return None if value is None else str(value).lower()


def pin_unevictable(cluster: Cluster) -> None:
    for pod, guest in cluster.movable():
        if not any(
            owner.kind in _CONTROLLERS if owner.controller is None else owner.controller
            for owner in pod.metadata.owner_references
        ):
            guest.pin("it has no controller that would start it again")
        marks = [key for key in _KEEP_MARKS if annotation(pod, key) not in (None, "false")]
        for mark in marks + [SAFE_TO_EVICT] * (annotation(pod, SAFE_TO_EVICT) == "false"):
            guest.pin(f"it is marked as not to be evicted, by {mark}")
        if pod.spec.resource_claims:
            guest.pin("it has a resource claim for a device")
        gangs = [annotation(pod, key) for key in _GANG_MARKS]
        if any([*gangs, pod.spec.scheduling_group, pod.spec.workload_ref]):
            guest.pin("it is scheduled with a gang of pods")


def add_budgets(cluster: Cluster) -> None:
    """Apply the eviction API's tests to each pod that a disruption budget selects."""
    alive, spent = defaultdict(list), []
    for pod in cluster.export.pods.values():
        if not (has_finished(pod) or pod.metadata.deletion_timestamp):
            alive[pod.metadata.namespace].append(pod)
    covered = set[str]()
    for budget in cluster.export.budgets.values():
        selector = budget.spec.selector
        if selector == Selector() and budget.api_version == "policy/v1beta1":
            continue  # there, an empty selector selects nothing
        pods = [p for p in alive[budget.metadata.namespace] if selects(selector, p.metadata.labels)]
        (allowed, healthy, desired), fault = _counts(budget, pods), _fault(budget)
        allowed = 0 if fault else max(allowed, 0)
        always = budget.spec.unhealthy_pod_eviction_policy == "AlwaysAllow"
        spares_unready = always or healthy >= desired > 0
        for pod, guest in cluster.movable(pods):
            if pod.status.phase == "Pending":
                continue
            if pod.id in covered:
                guest.pin("several disruption budgets select it, so its eviction is refused")
            covered.add(pod.id)
            if _is_ready(pod) or not spares_unready:
                name = f"{budget.id} ({fault})" if fault else budget.id
                guest.attributes.setdefault("disruption_budget", {})[name] = allowed
                spent += [name] * (allowed == 0)
    if spent:
        cluster.inventory.assumed.append(
            "A disruption budget that allows no eviction now keeps its pods in place: "
            f"{some_of(list(dict.fromkeys(spent)))}."
        )


def _counts(budget: Budget, pods: list[Pod]) -> tuple[int, int, int]:
    """Return the disruptions allowed, the healthy pods and the desired ones.

    They are the status's, which knows the wanted replicas too. A manifest's come from its spec.
    """
    spec, status, own = budget.spec, budget.status, budget.metadata
    healthy, desired = sum(map(_is_ready, pods)), len(pods)  # without a limit, none may go
    if spec.max_unavailable is not None:
        desired = max(len(pods) - _of(spec.max_unavailable, len(pods)), 0)
    elif spec.min_available is not None:
        desired = _of(spec.min_available, len(pods))
    # A manifest has no status, or one of zeros, and nothing else that a server sets.
    if not (own.generation or own.uid or any(astuple(status))):
        return healthy - desired, healthy, desired
    if status.current_healthy is not None and status.desired_healthy is not None:
        healthy, desired = status.current_healthy, status.desired_healthy
    return status.disruptions_allowed, healthy, desired


def _fault(budget: Budget) -> str:
    """Return why the budget allows no disruption whatever its pods' health, or nothing."""
    if any(condition.reason == "SyncFailed" for condition in budget.status.conditions):
        return "it failed to sync"
    is_stale = budget.status.observed_generation < budget.metadata.generation
    return "its status is out of date" if is_stale else ""


def _of(share: int | str, pods: int) -> int:
    """Return a number, or a percentage of the pods rounded up."""
    return share if isinstance(share, int) else -(-int(share.rstrip("%\n")) * pods // 100)


def _is_ready(pod: Pod) -> bool:
    """Tell whether its condition Ready is true. A running pod without conditions counts too."""
    conditions = pod.status.conditions
    ready = not conditions or any(c.type == "Ready" and c.status == "True" for c in conditions)
    return bool(pod.spec.node_name) and pod.status.phase != "Pending" and ready
