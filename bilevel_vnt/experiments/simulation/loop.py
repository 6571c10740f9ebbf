"""One run of one strategy: at each step, remap the pods in which a rack would overflow."""

import os
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import Struct

from bilevel_vnt.clock import interrupted
from bilevel_vnt.executors import Workers
from bilevel_vnt.experiments.simulation.contenders import Contender
from bilevel_vnt.experiments.simulation.scenario import Scenario
from bilevel_vnt.instance.columns import Ints
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.assembly import combine
from bilevel_vnt.plan.evaluation import HOTSPOT_KINDS, current_state, evaluate
from bilevel_vnt.plan.plan import PodPlan
from bilevel_vnt.strategies.solving import fulfil

QUIET = "quiet"


class Step(Struct, kw_only=True):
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


class Run(Struct):
    steps: list[Step]
    traces: list[dict[str, Any]]  # the convergence of the first remapping that recorded any


@dataclass(frozen=True)
class Assignment:
    scenario: Scenario
    contender: Contender
    run: int

    @property
    def key(self) -> tuple[str, int]:
        return self.contender.label, self.run


def play(assignment: Assignment) -> Run | None:
    """None if Ctrl-C cut it short."""
    scenario, contender = assignment.scenario, assignment.contender
    order = replace(contender.order, seed=scenario.seed_of(assignment.run))
    contender.warm_up()
    run, states = Run([], []), {}
    for number, instance in enumerate(scenario.instances(assignment.run), 1):
        plans: list[PodPlan] = []
        overloaded = before = after = 0
        cpu_seconds = 0.0
        for name, pod in instance.pods.items():
            if name in states:
                pod = _in_state(pod, *states[name])
            found = evaluate(pod, current_state(pod))
            hotspots = found.hotspots
            if not found.fits:
                started = _cpu_time()
                plan = fulfil(pod, contender.strategy, order, Workers(1)).pods[0]
                cpu_seconds += _cpu_time() - started
                if interrupted():
                    return None
                plans.append(plan)
                run.traces = run.traces or plan.details.get("traces", [])
                if plan.hotspots is not None:
                    states[name], hotspots = _state_after(pod, plan), plan.hotspots
            overloaded += int(found.overloaded.any(axis=1).sum())
            before, after = before + found.hotspots, after + hotspots
        whole = combine(instance.name, contender.label, plans, 0.0) if plans else None
        failed = [plan for plan in plans if not plan.status.has_remapping]
        moves = whole.migrations if whole else None
        run.steps.append(
            Step(
                strategy=contender.label,
                run=assignment.run,
                seed=scenario.seed_of(assignment.run),
                step=number,
                status=whole.status.value if whole else QUIET,
                overloaded_racks=overloaded,
                remapped_pods=len(plans) - len(failed),
                pods_without_plan=len(failed),
                latency=whole.latency if whole else None,
                migrations=None if moves is None else len(moves),
                follower_gap=_follower_gap(plans),
                hotspots_before=before,
                hotspots=after,
                hotspot_ratio=after / (len(HOTSPOT_KINDS) * len(instance.columns.rack_ids)),
                seconds=sum(plan.seconds for plan in plans),
                cpu_seconds=cpu_seconds,
                note=" ".join(dict.fromkeys(note for plan in plans for note in plan.notes)),
            )
        )
    return run


def _in_state(pod: Instance, home: Ints, circuits: Ints) -> Instance:
    return replace(pod, columns=replace(pod.columns, home=home, circuits=circuits))


def _state_after(pod: Instance, plan: PodPlan) -> tuple[Ints, Ints]:
    c = pod.columns
    home = c.home.copy()
    for move in plan.migrations or []:
        home[c.vm_index[move.vm]] = c.rack_index[move.target]
    racks = [c.rack_index[rack] for circuit in plan.circuits or [] for rack in circuit]
    return home, np.array(racks, dtype=np.int64).reshape(-1, 2)


def _follower_gap(plans: list[PodPlan]) -> float | None:
    """How far the replies may be from the follower's best, if each has a bound."""
    gaps = [
        abs(plan.follower_objective - plan.follower_bound)
        for plan in plans
        if plan.follower_objective is not None and plan.follower_bound is not None
    ]
    return sum(gaps) if plans and len(gaps) == len(plans) else None


def _cpu_time() -> float:
    """With that of solvers that run as programs of their own."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
