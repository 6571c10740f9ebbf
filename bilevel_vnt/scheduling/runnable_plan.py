"""A plan of `rebalance` that can be carried out, in place of a cooler one that has no order."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.bilevel.lexicographic import loose_on, minimise_in_order
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.plan import Schedule
from bilevel_vnt.data.schedule_checking import schedule_faults
from bilevel_vnt.errors import SolverError
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.heuristics.neighbourhood import relief_order, widened
from bilevel_vnt.heuristics.relaxations import budget_rows
from bilevel_vnt.heuristics.tied_plans import one_step_rows
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Row, no_good_cut
from bilevel_vnt.scheduling.schedule import partial_schedules
from bilevel_vnt.scheduling.under_rules import overtime, rules_for_moving, schedule_for


@dataclass(frozen=True)
class RunnableParams:
    loss: float = 0.1
    """The share of the whole plan's gain that a part may lose, unless an order is required."""
    seconds: float = 20.0
    """For the MILPs of all pods, unless there is a time limit."""
    cuts: int = 30
    """The most plans without an order that one series of MILPs cuts off."""


_PARAMS = RunnableParams()


class RunnablePlan:
    """Starts from the coolest plan found. `reply` and `schedule` are what to carry out.

    Where the model requires an order and staying put is allowed, the result has one, and `proven`
    says that no plan with an order is better. Otherwise only an unproven plan is cut short.
    """

    def __init__(self, task: Task, budgets: Budgets, coolest: Reply, *, proven: bool) -> None:
        self.task, self.budgets, self.coolest = task, budgets, coolest
        self.reply, self.proven = coolest, proven
        self.schedule: Schedule | None = None

    def run(self) -> None:
        task, coolest, evaluator = self.task, self.coolest, self.task.evaluator
        may_cut = not self.proven and evaluator.wants_coolest_circuits
        if not (may_cut or task.step_rules.order_required):
            return
        clock = overtime(task)
        self.schedule = schedule_for(task, coolest.remapping, clock.share(0.4))
        if self.schedule.status == "ordered":
            return
        idle = evaluator.reply(evaluator.with_circuits(task.pod.columns.home))
        if idle is not None and task.step_rules.order_required:
            was_proven, self.proven = self.proven, False
            self.reply, self.schedule = idle, schedule_for(task, idle.remapping, clock)
            for part, steps in self._parts(clock):
                self._offer(part, steps)
            with suppress(OutOfTimeError, SolverError):  # the plan in hand stands
                self._solve_for_an_order(was_proven=was_proven)
        elif may_cut:
            # Where the rules force moves, the gain is taken to be a share of the cost.
            gain = _PARAMS.loss * abs(coolest.cost) if idle is None else idle.cost - coolest.cost
            for part, steps in self._parts(clock):
                if part.cost <= coolest.cost + _PARAMS.loss * gain:
                    self._offer(part, steps)
        if self.reply is not coolest and not self.schedule.proven:
            own = schedule_for(task, self.reply.remapping, clock)
            self.schedule = own if own.status == "ordered" else self.schedule

    def _offer(self, reply: Reply, schedule: Schedule) -> None:
        """Keep a plan that has an order, if it is the first or the best."""
        if self.reply is self.coolest or balance_rank(reply, self.reply) < 0:
            self.reply, self.schedule = reply, schedule

    def _parts(self, clock: Clock) -> Iterator[tuple[Reply, Schedule]]:
        """Yield as much of the coolest plan as each attempt ran, if that keeps the rules."""
        task, pod, whole = self.task, self.task.pod, self.coolest.remapping
        rules = rules_for_moving(task, whole.picked(pod))
        for rack_of, steps in partial_schedules(pod, whole.rack_of, *rules, clock):
            if part := task.evaluator.reply(task.evaluator.with_circuits(rack_of)):
                plan = replace(describe(pod, part.remapping, ""), schedule=steps)
                own = rules_for_moving(task, part.remapping.picked(pod))
                if self.budgets.allow(plan.latency or 0.0, part.migrations) and not any(
                    schedule_faults(pod, plan, *own)
                ):
                    yield part, steps
            if clock.expired:
                return

    def _solve_for_an_order(self, *, was_proven: bool) -> None:
        """Solve three series of MILPs, the quickest to reach an order first. The last can prove."""
        task, moved = self.task, self.coolest.remapping.picked(self.task.pod)
        queue = relief_order(task.pod, moved)
        movable = widened(moved, queue, fits=lambda vms: Traits(task, vms).cheap_model)
        if not Traits(task, movable).restrictable_model:
            return
        seconds = None if Traits(task).time_limited else max(_PARAMS.seconds / task.pods, 2.0)
        clock = task.clock if seconds is None else task.clock.share(at_most=seconds)
        compiled = task.subtask(clock).compiled(movable)
        for rows, exact in ((one_step_rows(compiled), False), ([], False), ([], True)):
            if exact and not movable.all():
                return
            is_best = self._cut_until_ordered(compiled, rows, clock.share(0.5), exact=exact)
            is_tie = was_proven and balance_rank(self.reply, self.coolest) == 0
            if is_tie or (exact and is_best):
                self.proven = True
                return

    def _cut_until_ordered(
        self, compiled: CompiledModel, rows: list[Row], clock: Clock, *, exact: bool
    ) -> bool:
        """Cut off the best plan until one has an order. True if no step on the way was in doubt.

        An `exact` cut rules out one placement. Any other rules out the moves of its waiting VMs.
        """
        task, c = self.task, self.task.pod.columns
        aims = [compiled.follower_objective, compiled.leader_objective, compiled.migrations]
        rows = [*rows, *budget_rows(self.budgets, compiled), aims[0].no_worse_than(self.reply.cost)]
        milp, is_certain = compiled.high_point.with_rows(rows), True
        for _ in range(_PARAMS.cuts):
            found = minimise_in_order(
                *(milp, aims, task.backend, clock),
                tidy=compiled.with_exact_latency,
                keep=loose_on(aims[1]),
            )
            plan = None if found.values is None else compiled.remapping(found.values)
            if plan is None or (reply := task.evaluator.reply(plan)) is None:
                return False
            is_certain &= found.proven
            if balance_rank(reply, self.reply) >= 0:
                return is_certain
            schedule = schedule_for(task, plan, clock)
            if schedule.status == "ordered":
                self._offer(reply, schedule)
                return is_certain
            is_certain &= schedule.status == "blocked"
            waiting = [c.vm_index[vm] for vm in schedule.waiting]
            vms = np.flatnonzero(compiled.movable) if exact else np.array(waiting)
            cut = no_good_cut(compiled.place[vms, plan.rack_of[vms]], np.ones(len(vms)))
            milp = milp.with_rows([cut])
        return False
