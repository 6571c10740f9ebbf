"""A plan checked against its instance, pod by pod, before any of it is shown or exported."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.data.assembly import combine, describe
from bilevel_vnt.data.checking import (
    find_faults,
    lacking_ports,
    overloads,
    pod_faults,
    port_faults,
    remapping_of,
    status_faults,
)
from bilevel_vnt.data.evaluation import Evaluation, Remapping, current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan, PodPlan, Status
from bilevel_vnt.data.schedule_checking import schedule_faults
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.overrides import as_planned

_MAX_FAULTS = 8
_EDITED = (
    "The plan was edited: its migrations or circuits differ from those under `pods`. "
    "It is shown as feasible, without their bounds and traces."
)


@dataclass(frozen=True, eq=False)
class PodReview:
    name: str
    pod: Instance
    claimed: PodPlan | None  # what the plan says; a file need not have `pods`
    computed: PodPlan  # what follows from the instance
    remapping: Remapping | None
    before: Evaluation
    after: Evaluation | None
    model_changed: bool
    reply_proven: bool
    tie_settled: bool | None


@dataclass(frozen=True, eq=False)
class Review:
    instance: Instance
    plan: Plan
    pods: list[PodReview]
    cautions: list[str]  # what a reader must know before relying on the plan


def review(instance: Instance, plan: Plan) -> Review:
    """Raises InputError if the plan is wrong for the instance."""
    instance = as_planned(instance, plan)
    _refuse(instance, find_faults(instance, plan, capacities=False))
    _refuse(instance, list(pod_faults(instance, plan)))
    for part in plan.pods:
        faults = schedule_faults(instance.pods[part.pod], part)
        _refuse(instance, [f"pod {part.pod!r}: {fault}" for fault in faults])
    cautions = []
    if _differs_from_its_pods(plan):
        plan, cautions = _without_claims(plan), [_EDITED]
    _refuse(instance, status_faults(plan))
    claims = {claimed.pod: claimed for claimed in plan.pods}
    pods = [_review_pod(name, pod, plan, claims.get(name)) for name, pod in instance.pods.items()]
    _refuse(instance, list(_capacity_faults(plan, pods)))
    return Review(instance, plan, pods, [*cautions, *_cautions(instance, plan, pods)])


def _differs_from_its_pods(plan: Plan) -> bool:
    if not (plan.pods and plan.status.has_remapping):
        return False
    whole = combine(plan.instance, plan.strategy, plan.pods, plan.seconds)
    return _decisions(whole) != _decisions(plan)


def _decisions(plan: Plan) -> Counter[object]:
    return Counter([*(plan.migrations or []), *map(frozenset, plan.circuits or [])])


def _without_claims(plan: Plan) -> Plan:
    return replace(
        plan,
        status=Status.FEASIBLE,
        pods=[],
        reply_proven=False,
        tie_settled=None,
        latency_bound=None,
        gap=None,
        duration=None,
    )


def _review_pod(name: str, pod: Instance, plan: Plan, claimed: PodPlan | None) -> PodReview:
    source = claimed or plan
    remapping = remapping_of(pod, source) if source.status.has_remapping else None
    return PodReview(
        name=name,
        pod=pod,
        claimed=claimed,
        computed=describe(pod, remapping, source.strategy),
        remapping=remapping,
        before=evaluate(pod, current_state(pod)),
        after=None if remapping is None else evaluate(pod, remapping),
        model_changed=claimed.model_changed if claimed else bool(plan.options.get("models")),
        reply_proven=source.reply_proven,
        tie_settled=source.tie_settled,
    )


def _refuse(instance: Instance, faults: list[str]) -> None:
    if not faults:
        return
    lines = faults[:_MAX_FAULTS]
    if len(faults) > _MAX_FAULTS:
        lines.append(f"and {len(faults) - _MAX_FAULTS:,} more")
    raise InputError("\n  ".join([f"the plan is wrong for instance {instance.name!r}:", *lines]))


def _capacity_faults(plan: Plan, pods: list[PodReview]) -> Iterator[str]:
    """A changed model may have lifted capacities and ports, or have ruled out a state that fits."""
    unchanged = [pod for pod in pods if not pod.model_changed]
    for pod in unchanged:
        if pod.remapping is not None and pod.after is not None:
            yield from port_faults(pod.pod, pod.remapping.pairing)
            yield from overloads(pod.pod, pod.after)
        elif pod.claimed and pod.claimed.status is Status.INFEASIBLE and pod.before.fits:
            yield f"pod {pod.name!r} is given as infeasible, but every rack fits as it is"
    bare_claim = plan.status is Status.INFEASIBLE and not plan.pods
    if bare_claim and unchanged and all(pod.before.fits for pod in unchanged):
        yield "status is infeasible, but every rack fits as it is"


def _cautions(instance: Instance, plan: Plan, pods: list[PodReview]) -> Iterator[str]:
    if overloaded := [rack for pod in pods for rack in pod.computed.overloaded_racks]:
        yield (
            f"The plan leaves {count(len(overloaded), 'rack')} over capacity: "
            f"{_some_of(overloaded)}. It was made with a changed model, which may allow that."
        )
    if any(pod.remapping and lacking_ports(pod.pod, pod.remapping.pairing) for pod in pods):
        yield (
            "The plan has more circuits than the racks have ports. It was made with a changed "
            "model, which may allow that."
        )
    if plan.instance and plan.instance != instance.name:
        yield f"The plan was made for an instance named {plan.instance!r}, not {instance.name!r}."
    if stale := [pod.name for pod in pods if _made_for_other_data(pod)]:
        where = f" in {count(len(stale), 'pod')} ({_some_of(stale)})" if len(pods) > 1 else ""
        yield (
            f"The plan was made for other data: the state before it differs{where}. "
            "Its status and bounds may not hold for this instance."
        )


def _made_for_other_data(pod: PodReview) -> bool:
    recorded = pod.claimed.before if pod.claimed else None
    actual = pod.computed.before
    if recorded is None or actual is None:
        return False
    same_racks = set(recorded.overloaded_racks) == set(actual.overloaded_racks)
    return not same_racks or recorded.hotspots != actual.hotspots


def _some_of(names: list[str]) -> str:
    return some_of(list(map(repr, names)))
