"""One run of one strategy: at each step, remap the pods in which a rack would overflow."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import cpu_now, interrupted
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt.bilevel.follower.audit import Audit
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.assembly import combine
from bilevel_vnt.data.evaluation import Evaluation, current_state, evaluate
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plain_records import Record
from bilevel_vnt.data.plan import Plan, PodPlan
from bilevel_vnt.driver.reply_checking import audit_plan
from bilevel_vnt.driver.solving import solve_pods
from bilevel_vnt.experiments.simulation.configured_strategies import ConfiguredStrategy
from bilevel_vnt.experiments.simulation.scenario import Scenario

QUIET = "quiet"


class Step(Record, kw_only=True):
    """A row of steps.csv. The figures of a remapping are None unless every pod found a plan."""

    strategy: str
    run: int
    seed: int
    step: int
    status: str  # QUIET where no rack overflows, or else the status of the plan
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


def play(spec: RunSpec) -> Run | None:
    """None if Ctrl-C cut it short."""
    configured = spec.configured
    solve_options = replace(configured.solve_options, seed=spec.seed, waits_for_compiler=True)
    configured.warm_up()
    run = Run([], [])
    states: dict[str, dict[str, Any]] = {}  # the placement and circuits of each pod's last plan
    for number, instance in enumerate(spec.scenario.instances(spec.run), 1):
        before, plans, audits, cpu_seconds = [], [], [], 0.0
        for name, pod in instance.pods.items():
            pod = replace(pod, columns=replace(pod.columns, **states.get(name, {})))
            before.append(evaluate(pod, current_state(pod)))
            if before[-1].fits:
                continue
            started = cpu_now()
            plan = solve_pods(pod, configured.strategy, solve_options, Workers(1))
            cpu_seconds += cpu_now() - started
            plans.append(plan.pods[0])
            audits.append(_audit(pod, plan, spec))
            if interrupted():
                return None
            if plans[-1].status.has_remapping:
                states[name] = _state_after(pod, plans[-1])
            run.traces = run.traces or plans[-1].details.get("traces", [])
        run.steps.append(_step(spec, number, before, plans, audits, cpu_seconds))
    return run


def _audit(pod: Instance, plan: Plan, spec: RunSpec) -> Audit:
    if not (spec.scenario.audit_limit and plan.status.has_remapping):
        return Audit()
    given = spec.configured.solve_options
    options = SolveOptions(given.recipe, given.ties, time_limit=spec.scenario.audit_limit)
    (audit,) = audit_plan(pod, plan, options, Workers(1)).values()
    return audit


def _state_after(pod: Instance, plan: PodPlan) -> dict[str, Any]:
    c = pod.columns
    home = c.home.copy()
    for move in plan.migrations or []:
        home[c.vm_index[move.vm]] = c.rack_index[move.target]
    racks = [c.rack_index[rack] for circuit in plan.circuits or [] for rack in circuit]
    return {"home": home, "circuits": np.array(racks, dtype=np.int64).reshape(-1, 2)}


def _step(
    spec: RunSpec,
    number: int,
    before: list[Evaluation],
    plans: list[PodPlan],
    audits: list[Audit],
    cpu_seconds: float,
) -> Step:
    """`before` has every pod, and `plans` those that overflowed."""
    whole = combine("", "", plans, 0.0) if plans else None
    moves = whole.migrations if whole else None
    overflowing = (state for state in before if not state.fits)
    changes = [
        plan.hotspots - state.hotspots
        for state, plan in zip(overflowing, plans, strict=True)
        if plan.hotspots is not None
    ]
    hotspots_before = sum(state.hotspots for state in before)
    hotspots, racks = hotspots_before + sum(changes), sum(len(state.load) for state in before)
    proven = [audit.true_latency for audit in audits if audit.true_latency is not None]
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
        cpu_seconds=cpu_seconds,
        note=" ".join(dict.fromkeys(note for plan in plans for note in plan.notes)),
        true_latency=max(proven) if proven and len(proven) == len(plans) else None,
        it_hotspots=sum(spot.kind == "it" for plan in plans for spot in plan.hot or []),
    )


def _follower_gap(plans: list[PodPlan], audits: list[Audit]) -> float | None:
    """How far the replies may be from the follower's best, if each has a bound."""
    total = 0.0
    for plan, audit in zip(plans, audits, strict=True):
        value, bound = plan.follower_objective, plan.follower_bound
        total += min(
            audit.at_most, math.inf if value is None or bound is None else abs(value - bound)
        )
    return total if plans and math.isfinite(total) else None
