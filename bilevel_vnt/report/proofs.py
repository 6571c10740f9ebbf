"""What is proven about a plan, and why there is none, in sentences."""

import shlex
from itertools import islice

from bilevel_vnt._runtime.text import count, figure
from bilevel_vnt.data.plan import REBALANCE, Plan, PodPlan, Status

_RACKS_NAMED = 12


def what_is_proven(plan: Plan) -> list[str]:
    if len(plan.pods) == 1:
        return about_pod(plan.pods[0])
    if not plan.pods:
        return [f"The file says {plan.status}, and gives no bounds."]
    total = count(len(plan.pods), "pod")
    optimal = sum(pod.status is Status.OPTIMAL for pod in plan.pods)
    if plan.strategy == REBALANCE and plan.status.has_remapping:
        return [
            f"The plan keeps every constraint. It is proven the coolest in {optimal} of {total}."
        ]
    if plan.status is Status.OPTIMAL:
        return [f"In all {total}, the reply is the follower's best and no other choice is better."]
    if not plan.status.has_remapping:
        planned = sum(pod.status.has_remapping for pod in plan.pods)
        return [
            f"There is a plan for {planned} of {total}; each is kept in the plan file under `pods`."
        ]
    replies = sum(pod.reply_proven for pod in plan.pods)
    sentences = [
        f"The plan keeps every constraint. It is proven optimal in {optimal} of {total}, "
        f"and the reply is proven the follower's best in {replies}."
    ]
    if plan.latency_bound:
        sentences.append(f"The optimal latency is at least {figure(plan.latency_bound)}.")
    return sentences


def doubt_about_latency(plan: Plan) -> str:
    """Return the words in brackets for a latency that may not be the true one, or nothing."""
    if plan.strategy == REBALANCE or not plan.status.has_remapping:
        return ""
    if not plan.reply_proven:
        return " (reply not proven)"
    return " (tie not settled)" if plan.tie_settled is False else ""


def unproven_reply(plan: Plan, instance: str = "INSTANCE", file: str | None = "PLAN") -> list[str]:
    """What a latency is worth without a proven reply, and the command that would settle it."""
    if not doubt_about_latency(plan):
        return []
    models = [word for name in plan.options.get("models") or () for word in ("--model", str(name))]
    command = shlex.join(
        ["bilevel-vnt", "check", instance, file or "plan.json", "--reply", *models]
    )
    first = "" if file else "save the plan with --output plan.json, and "
    return [
        "An equally good reply may win the follower's tie, so the true latency may differ."
        if plan.reply_proven
        else "The reply is not proven the follower's best, so the true latency may be higher.",
        f"To prove it, {first}run: {command}",
    ]


def about_gap(plan: Plan) -> list[str]:
    if not plan.gap or plan.status is Status.OPTIMAL:
        return []
    return [f"The gap to its lower bound of {figure(plan.latency_bound)} is {plan.gap:.1%}."]


def about_pod(pod: PodPlan) -> list[str]:
    if pod.status is Status.INFEASIBLE:
        return ["It is proven that there is no plan.", *why_no_plan(pod)]
    if pod.status is Status.UNKNOWN:
        return ["No plan was found, and none is ruled out."]
    if "hotspots_bound" in pod.details:
        return _about_rebalancing(pod)
    aim = "latency" if pod.leader_minimises_latency else "leader's objective"
    if pod.status is Status.OPTIMAL:
        sentences = [
            f"The reply is the follower's best, and no choice of VMs gives a better {aim}."
        ]
        if not pod.ties_proven:
            sentences.append("An equal plan with fewer migrations or hot-spots is not ruled out.")
        return sentences
    sentences = ["The plan keeps every constraint, but is not proven optimal."]
    if pod.leader_bound is not None and (pod.leader_bound or not pod.leader_minimises_latency):
        sentences.append(f"The optimal {aim} is no better than {figure(pod.leader_bound)}.")
    if pod.reply_proven:
        sentences.append("The reply is the follower's best for these VMs.")
    elif pod.follower_bound is not None:
        measure = "hot-spots" if pod.follower_minimises_hotspots else "follower's objective"
        sentences.append(
            f"The reply is not proven the follower's best: for these VMs, "
            f"the bound on the {measure} is {figure(pod.follower_bound)}."
        )
    else:
        sentences.append("The reply is not proven the follower's best.")
    return sentences


def _about_rebalancing(pod: PodPlan) -> list[str]:
    if pod.status is Status.OPTIMAL:
        return [
            "Within the budgets no plan is cooler, and none as cool is faster or moves fewer VMs."
        ]
    sentences = ["The plan keeps every constraint, but is not proven optimal."]
    if isinstance(bound := pod.details["hotspots_bound"], int) and bound:
        sentences.append(f"No plan within the budgets has fewer than {count(bound, 'hot-spot')}.")
    return sentences


def why_no_plan(pod: PodPlan) -> list[str]:
    diagnosis = pod.diagnosis
    if diagnosis is None:
        return []
    sentences = list(diagnosis.causes)
    if diagnosis.extra_capacity:
        amounts = "; ".join(
            f"{rack} " + ", ".join(f"{name} +{figure(amount)}" for name, amount in extra.items())
            for rack, extra in islice(diagnosis.extra_capacity.items(), _RACKS_NAMED)
        )
        if (more := len(diagnosis.extra_capacity) - _RACKS_NAMED) > 0:
            amounts += f"; and on {count(more, 'more rack')}, in the plan file"
        least = "The least" if diagnosis.extra_capacity_proven else "Some"
        sentences.append(f"{least} extra capacity that gives a plan: {amounts}.")
    return sentences
