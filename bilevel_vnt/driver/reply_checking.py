"""`check_reply`: is a plan's reply the follower's best, and what is its true latency?"""

import math
from typing import Any

from bilevel_vnt._runtime.clock import Clock, catching_ctrl_c
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.follower.audit import Audit, audit_reply
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import combine, describe
from bilevel_vnt.data.checking import remapped_pods, remapping_of
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plain_records import JsonFile, Record
from bilevel_vnt.data.plan import Plan, PodPlan
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.driver.checking import check, planned_instance, recipe_for
from bilevel_vnt.driver.pods import map_pods
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.overrides import RECORDED_AS
from bilevel_vnt.model.recipe import Customize, instance_and_model

DEFAULT_SECONDS = 300.0
_STRATEGY = "reply"


class PodReplyCheck(Record, kw_only=True):
    """One pod's part of a ReplyCheck. `reply` is the follower's own, where that differs."""

    pod: str
    verdict: str
    true_latency: float | None
    follower_gap_at_least: float
    follower_gap_at_most: float | None
    reply: PodPlan | None


class ReplyCheck(JsonFile, kw_only=True):
    """What `check_reply` returns.

    `verdict` is "best" on proof that no reply to the plan's VMs is better for the follower,
    "beaten" if one is, and "unknown" if the time ran out first. `true_latency` is the latency of
    the follower's best reply under the tie rule, or None if that is not proven. `plan` holds the
    same VMs with the follower's own reply, or is None if the plan has that already.
    """

    verdict: str
    true_latency: float | None
    plan: Plan | None
    pods: list[PodReplyCheck]

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]


_EXIT_CODES = {"beaten": 1, "unknown": 4, "best": 0}  # the worst first


def check_reply(
    problem: Any,
    plan: Plan,
    *,
    customize: Customize = (),
    formulation: str | None = None,
    ties: str | None = None,
    time_limit: float | None = None,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> ReplyCheck:
    """Solve the follower for the VMs that a plan moves, and compare its reply with the plan's.

    Pods without a plan are left out.

    Args:
        problem: An instance, or a model from `build_model`.
        plan: A plan that passes `check`.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: By default the plan's.
        ties: By default the rule that the plan was made with.
        time_limit: Seconds for all pods together; 300 by default.
        jobs: Worker processes. `None` is one for each core.
        progress: A function that is called with short texts.

    Returns:
        The `verdict` ("best", "beaten" or "unknown"), the `true_latency` if it is proven, the
        `plan` with the follower's own reply if that differs, and the same for each of its `pods`.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> plan = bv.solve(shop)
        >>> checked = bv.check_reply(shop, plan)
        >>> checked.verdict, checked.true_latency
        ('best', 3.2)
    """
    instance, model = instance_and_model(problem, formulation)
    if faults := check(problem, plan, customize=customize, formulation=formulation):
        raise InputError(f"the plan is wrong, so its reply cannot be checked: {faults[0]}")
    instance = planned_instance(instance, plan, model)
    if plan.options.get("models") and not (customize or model is not None):
        raise InputError(
            "the plan was made with a changed model; give that model to check its reply"
        )
    ties = plan.options.get("ties", "optimistic") if ties is None else ties
    seconds = DEFAULT_SECONDS if time_limit is None else time_limit
    options = SolveOptions(
        recipe_for(plan, formulation, customize, model), ties, time_limit=seconds
    )
    sources = remapped_pods(instance, plan)
    if not sources:
        raise InputError(f"the plan has no reply to check: its status is {plan.status}")
    audits = audit_plan(instance, plan, options, Workers(jobs), model=model, progress=progress)

    pods, replies = [], []
    for name, audit in audits.items():
        pod = instance.pods[name]
        given = describe(pod, remapping_of(pod, sources[name]), _STRATEGY)
        pods.append(_pod_check(pod, given, audit))
        replies.append(pods[-1].reply or given)
        replies[-1].model_changed = bool(options.recipe.changes) or model is not None
    latencies = [pod.true_latency for pod in pods if pod.true_latency is not None]
    differs = plan.status.has_remapping and any(pod.reply for pod in pods)
    better = combine(instance.name, _STRATEGY, replies, 0.0) if differs else None
    if better is not None:
        better.options = options.as_recorded()
        better.options |= {key: plan.options[key] for key in {RECORDED_AS} & plan.options.keys()}
    return ReplyCheck(
        verdict=min((pod.verdict for pod in pods), key=list(_EXIT_CODES).index),
        true_latency=max(latencies) if len(latencies) == len(instance.pods) else None,
        plan=better,
        pods=pods,
    )


def audit_plan(
    instance: Instance, plan: Plan, options: SolveOptions, workers: Workers, **task_arguments: Any
) -> dict[str, Audit]:
    """For each pod that has a remapping, within the time limit of the options."""
    sources, variables = remapped_pods(instance, plan), {p.pod: p.variables for p in plan.pods}
    work = [
        (instance.pods[name], (remapping_of(instance.pods[name], source), variables.get(name)))
        for name, source in sources.items()
    ]
    clock = Clock(options.time_limit)
    with catching_ctrl_c():
        # A pod may take a few times its share: some audited pods are worth more than none.
        audits = map_pods(
            _audit,
            work,
            options,
            workers,
            clock,
            lost=lambda *_: Audit(),
            shares=4,
            **task_arguments,
        )
    return dict(zip(sources, audits, strict=True))


def _audit(task: Task, given: tuple[Remapping, dict[str, float] | None]) -> Audit:
    task.report("solving the follower's reply")
    return audit_reply(task, *given)


def _pod_check(pod: Instance, given: PodPlan, audit: Audit) -> PodReplyCheck:
    verdict = "beaten" if audit.at_least > 0 else "best" if audit.at_most <= 0 else "unknown"
    true_latency, reply = audit.true_latency, None
    other_tie = true_latency is not None and not same_latency(true_latency, given.latency or 0.0)
    if audit.reply is not None and (verdict == "beaten" or other_tie):
        reply = describe(pod, audit.reply, _STRATEGY)
    (reply or given).reply_proven = audit.at_least == audit.at_most
    (reply or given).tie_settled = true_latency is not None
    return PodReplyCheck(
        pod=given.pod,
        verdict=verdict,
        true_latency=true_latency,
        follower_gap_at_least=float(audit.at_least),
        follower_gap_at_most=float(audit.at_most) if math.isfinite(audit.at_most) else None,
        reply=reply,
    )
