"""What the follower would really reply to a plan's VMs, whatever its strategy claims."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.plan import PodPlan
from bilevel_vnt.data.tolerances import reaches


@dataclass(frozen=True, eq=False)
class Audit:
    """One pod's reply is worse than the follower's best by `at_least`, and by `at_most`.

    `true_cost` is the leader's objective, in minimising form, under the reply that the follower
    would give: infinite if the leader's rules allow none of its best, None if it is not known.
    `reply` is that reply, or else the best one that was found.
    """

    at_least: float = 0.0
    at_most: float = math.inf
    true_cost: float | None = None
    leader_sign: float | None = None
    reply: Remapping | None = None
    true_latency: float | None = None

    def true_objective(self, plan: PodPlan) -> float | None:
        """Return the leader's objective under that reply, if the audit or the plan proves it."""
        if self.true_cost is None or self.leader_sign is None:
            return plan.leader_objective if plan.tie_settled and self.at_least <= 0 else None
        return self.leader_sign * self.true_cost + 0.0 if self.true_cost < math.inf else None


def audit_reply(task: Task, remapping: Remapping, variables: Mapping[str, float] | None) -> Audit:
    """Solve the follower for a plan's VMs. `variables` are the leader's added ones, if recorded."""
    changes, evaluator, choice = task.changes, task.evaluator, None
    if changes is not None and variables is not None:
        names = [changes.variables[column].name for column in changes.linking]
        choice = {name: variables.get(name, 0.0) for name in names}
    given = evaluator.reply(remapping, choice)
    if given is None or task.unresolvable:
        return Audit()
    start = (
        evaluator.coolest(remapping.rack_of, remapping.pairing)
        if task.rules.complete
        else remapping
    )
    answer = Follower(task).answer(remapping.picked(task.pod), given.choice, start=start)
    counts = changes is None or changes.minimises_hotspots
    reply, best = answer.reply, answer.reply or answer.favourite
    true_cost = math.inf if reply is None else reply.value
    return Audit(
        _excess(given.cost, (answer.favourite or given).cost),
        _excess(given.cost, max(answer.bound, 0.0) if counts else answer.bound),
        true_cost if answer.conclusive else None,
        evaluator.leader_sign,
        best.remapping if best else None,
        evaluate(task.pod, reply.remapping).latency if reply and answer.conclusive else None,
    )


def _excess(value: float, other: float) -> float:
    return 0.0 if reaches(other, value) else value - other
