"""One run of one strategy: at each step, remap the pods that the scenario says need it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bilevel_vnt._runtime.clock import cpu_now, interrupted
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt.bilevel.follower.audit import Audit
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.assembly import combine
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import Evaluation, current_state, evaluate
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plain_records import Record
from bilevel_vnt.data.plan import Plan, PodPlan
from bilevel_vnt.data.plan_views import has_own_objectives
from bilevel_vnt.driver.reply_checking import audit_plan
from bilevel_vnt.experiments.simulation.configured_strategies import ConfiguredStrategy
from bilevel_vnt.experiments.simulation.scenario import Scenario

QUIET = "quiet"


class Step(Record, kw_only=True):
    """A row of steps.csv. The figures of a remapping are None unless every pod found a plan."""

    strategy: str
    run: int
    seed: int
    step: int
    status: str  # QUIET where no pod is remapped, or else the status of the plan
    overloaded_racks: int
    remapped_pods: int
    pods_without_plan: int
    latency: float | None
    migrations: int | None
    follower_gap: float | None
    hotspots_before: int
    hotspots: int
    hotspot_ratio: float
    seconds: float
    cpu_seconds: float
    note: str
    true_latency: float | None = None
    it_hotspots: int | None = None  # in the remapped pods
    circuits_changed: int | None = None  # the old ones that were torn down
    leader_objective: float | None = None  # the largest of the remapped pods'
    follower_objective: float | None = None  # their sum
    true_objective: float | None = None
    own_objectives: bool = False  # they are not the latency and the hot-spots
    trace_step: str | None = None  # as the trace names it


class Run(Record):
    steps: list[Step]
    traces: list[dict[str, Any]]  # the convergence of the first remapping that recorded any


@dataclass(frozen=True)
class RunSpec:
    scenario: Scenario
    configured: ConfiguredStrategy
    run: int

    @property
    def key(self) -> tuple[str, int]:
        return self.configured.label, self.run

    @property
    def seed(self) -> int:
        return self.scenario.seed_of(self.run)


class _Remapped(NamedTuple):
    """One pod that a step has planned."""

    before: Evaluation
    plan: PodPlan
    audit: Audit
    torn_down: int
    cpu_seconds: float


def play(spec: RunSpec) -> Run | None:
    """Return the run, or None if Ctrl-C cut it short."""
    spec.configured.warm_up()
    run = Run([], [])
    states: dict[str, dict[str, Any]] = {}  # the placement and circuits of each pod's last plan
    for number, instance in enumerate(spec.scenario.instances(spec.run), 1):
        before, remapped = [], []
        for name, pod in instance.pods.items():
            pod = replace(pod, columns=replace(pod.columns, **states.get(name, {})))
            before.append(evaluate(pod, current_state(pod)))
            if not spec.scenario.triggers(before[-1]):
                continue
            started, torn_down = cpu_now(), 0
            plan = spec.configured.plan(pod, spec.seed)
            seconds, audit = cpu_now() - started, _audit(pod, plan, spec)
            if interrupted():
                return None
            if plan.status.has_remapping:
                after = remapping_of(pod, plan)
                states[name] = {"home": after.rack_of, "circuits": after.pairing.pairs}
                torn_down = after.pairing.missing(pod.columns.circuits)
            remapped.append(_Remapped(before[-1], plan.pods[0], audit, torn_down, seconds))
            run.traces = run.traces or plan.pods[0].details.get("traces", [])
        run.steps.append(_step(spec, number, before, remapped))
    return run


def _audit(pod: Instance, plan: Plan, spec: RunSpec) -> Audit:
    if not (spec.scenario.audit_limit and plan.status.has_remapping):
        return Audit()
    given = spec.configured.solve_options
    options = SolveOptions(given.recipe, given.ties, time_limit=spec.scenario.audit_limit)
    (audit,) = audit_plan(pod, plan, options, Workers(1)).values()
    return audit


def _step(spec: RunSpec, number: int, before: list[Evaluation], remapped: list[_Remapped]) -> Step:
    """Return the step's row. `before` has every pod."""
    plans, audits = [pod.plan for pod in remapped], [pod.audit for pod in remapped]
    whole, trace = combine("", "", plans, 0.0) if plans else None, spec.scenario.trace
    moves = whole.migrations if whole else None
    changes = [p.plan.hotspots - p.before.hotspots for p in remapped if p.plan.hotspots is not None]
    hotspots_before = sum(state.hotspots for state in before)
    hotspots, racks = hotspots_before + sum(changes), sum(len(state.load) for state in before)
    return Step(
        strategy=spec.configured.label,
        run=spec.run,
        seed=spec.seed,
        step=number,
        status=whole.status.value if whole else QUIET,
        overloaded_racks=sum(int(state.overloaded.any(axis=1).sum()) for state in before),
        remapped_pods=len(changes),
        pods_without_plan=len(plans) - len(changes),
        latency=whole.latency if whole else None,
        migrations=None if moves is None else len(moves),
        follower_gap=_follower_gap(plans, audits),
        hotspots_before=hotspots_before,
        hotspots=hotspots,
        hotspot_ratio=hotspots / (len(HOTSPOT_KINDS) * racks),
        seconds=sum(plan.seconds for plan in plans),
        cpu_seconds=sum(pod.cpu_seconds for pod in remapped),
        note=" ".join(dict.fromkeys(note for plan in plans for note in plan.notes)),
        true_latency=_of_all(max, [audit.true_latency for audit in audits]),
        it_hotspots=sum(spot.kind == "it" for plan in plans for spot in plan.hot or []),
        circuits_changed=sum(pod.torn_down for pod in remapped),
        leader_objective=_of_all(max, [plan.leader_objective for plan in plans]),
        follower_objective=_of_all(sum, [plan.follower_objective for plan in plans]),
        true_objective=_of_all(max, [pod.audit.true_objective(pod.plan) for pod in remapped]),
        own_objectives=any(map(has_own_objectives, plans)),
        trace_step=None if trace is None else trace.labels[number - 1],
    )


def _of_all(total: Callable[[Any], float], values: list[float | None]) -> float | None:
    return total(values) if values and None not in values else None


def _follower_gap(plans: list[PodPlan], audits: list[Audit]) -> float | None:
    """How far the replies may be from the follower's best, if each has a bound."""
    total = 0.0
    for plan, audit in zip(plans, audits, strict=True):
        value, bound = plan.follower_objective, plan.follower_bound
        total += min(
            audit.at_most, math.inf if value is None or bound is None else abs(value - bound)
        )
    return total if plans and math.isfinite(total) else None
