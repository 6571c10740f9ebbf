"""What the user's rules mean for a schedule."""

from collections.abc import Callable
from functools import partial

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags


def rules_for_moving(task: Task, picked: Flags) -> tuple[list[str], Callable[[], Flags] | None]:
    """Return the further resources that a moving VM holds, and where each VM may stop."""
    if task.changes is None:
        return task.held_while_moving, None
    from bilevel_vnt.matrix.placement_rows import allowed_stops

    return task.held_while_moving, partial(allowed_stops, task.changes, picked)
