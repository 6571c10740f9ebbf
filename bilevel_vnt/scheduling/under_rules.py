"""What the user's rules mean for a schedule."""

from collections.abc import Callable
from functools import partial

from bilevel_vnt._runtime.clock import Clock, Overtime
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.plan import Schedule
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.scheduling.schedule import schedule

_OVERTIME_SECONDS = 1.5  # for all pods together
_LEAST_SECONDS = 0.1


def rules_for_moving(
    task: Task, picked: Flags
) -> tuple[list[str], Callable[[], Flags] | None, StepRules]:
    """Return the further resources that a moving VM holds, where it may stop, and step rules."""
    if task.changes is None:
        return task.held_while_moving, None, task.step_rules
    from bilevel_vnt.matrix.placement_rows import allowed_stops

    return task.held_while_moving, partial(allowed_stops, task.changes, picked), task.step_rules


def schedule_for(task: Task, remapping: Remapping, clock: Clock | None = None) -> Schedule:
    """Return the remapping's schedule under the task's rules, by default within `overtime`."""
    rules = rules_for_moving(task, remapping.picked(task.pod))
    return schedule(
        task.pod, remapping.rack_of, *rules, pods=task.pods, clock=clock or overtime(task)
    )


def overtime(task: Task) -> Clock:
    """Return the task's clock with a little more, since a plan needs its schedule."""
    return Overtime(task.clock, max(_OVERTIME_SECONDS / task.pods, _LEAST_SECONDS))
