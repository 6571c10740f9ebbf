"""The part of a plan that can be carried out, where its last moves wait for each other."""

from msgspec.structs import replace

from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.plan import Schedule
from bilevel_vnt.data.schedule_checking import schedule_faults
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.scheduling.schedule import partial_schedules
from bilevel_vnt.scheduling.under_rules import overtime, rules_for_moving, schedule_for

_LOSS = 0.1  # of what the whole plan gains in the follower's objective
# Where the rules force moves, the gain is taken to be that share of the cost.


def with_an_order(task: Task, whole: Remapping, budgets: Budgets) -> tuple[Remapping, Schedule]:
    """Return the remapping and its schedule, or a part with an order and nearly the same gain."""
    pod, evaluator, clock = task.pod, task.evaluator, overtime(task)
    order = schedule_for(task, whole, clock.share(0.4))
    if order.status == "ordered":
        return whole, order
    best, idle = evaluator.reply(whole), evaluator.reply(Remapping(pod.columns.home, whole.partner))
    if best is None:
        return whole, order
    gain = _LOSS * abs(best.cost) if idle is None else idle.cost - best.cost
    kept: tuple[Reply, Schedule] | None = None
    most = best.cost + _LOSS * gain
    rules = rules_for_moving(task, whole.picked(pod))
    for rack_of, steps in partial_schedules(pod, whole.rack_of, *rules, clock):
        part = evaluator.reply(Remapping(rack_of, whole.partner))
        if part and part.cost <= most and (kept is None or balance_rank(part, kept[0]) < 0):
            plan = replace(describe(pod, part.remapping, ""), schedule=steps)
            faults = schedule_faults(pod, plan, *rules_for_moving(task, part.remapping.picked(pod)))
            if budgets.allow(plan.latency or 0.0, part.migrations) and not any(faults):
                kept = part, steps
        if clock.expired:
            break
    if kept is None:
        return whole, order
    remapping, order = evaluator.with_circuits(kept[0].remapping.rack_of), kept[1]
    own = schedule_for(task, remapping, clock)
    return remapping, own if own.status == "ordered" else order
