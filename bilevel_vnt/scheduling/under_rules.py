"""What the user's rules mean for a schedule."""

from collections.abc import Callable
from dataclasses import replace

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags


def rules_for_moving(task: Task, picked: Flags) -> tuple[list[str], Callable[[], Flags] | None]:
    """The further resources that a moving VM holds, and where each VM may stop while others stay.

    Call it once the plan has been checked against the model.
    """
    if task.arrays_suffice:
        return [], None

    def allowed() -> Flags:
        from bilevel_vnt.matrix.rule_reading import rules_of

        if task.rules.complete:
            return replace(task.rules, held=~picked).allowed
        with ignoring_ctrl_c():
            compiled = task.source.compiled(picked, Clock())
        of_follower = replace(compiled, user_rows=compiled.user_rows & compiled.follower_rows)
        return replace(rules_of(of_follower), held=~picked).allowed

    return task.source.held_while_moving, allowed
