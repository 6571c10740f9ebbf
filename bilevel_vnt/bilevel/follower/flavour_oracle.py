"""The follower's reply in counts of VMs by flavour, for a pod in which no port can be hot.

CP-SAT is slow on a cost that rises with the load, such as that of the rule `level`.
"""

import math
from dataclasses import replace

from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Answer
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import reaches

_NODES = 2_000  # where the work is limited
_COLUMNS_PER_WORK = 500  # what a solve counts as, in CP-SAT's units


def answer_by_flavours(
    task: Task, picked: Flags, start: Remapping | None, budget: Budget
) -> Answer | None:
    """Return an optimist's reply, or None if this model cannot tell it."""
    changes, evaluator, rules = task.changes, task.evaluator, task.rules
    assert changes is not None
    if changes.rules_on_replies.any() or (~picked & ~rules.may_stay).any():
        return None
    if (model := Traits(task, picked).flavours) is None:
        return None
    backend, values = task.exact_backend, None
    known = None if start is None else evaluator.reply(start)
    if known is not None:
        fixed = model.fixed_to(model.milp, known.remapping.rack_of)
        values = backend.solve(fixed.minimising(model.aims[0]), budget.clock).values
    found = minimise_in_order(
        *(model.milp, model.aims[:2], backend, budget.clock),
        start=values,
        nodes=_NODES if budget.work < math.inf else None,
        share=0.7,
        tidy=model.with_exact_latency,
    )
    budget.spent += 1 + model.width / _COLUMNS_PER_WORK
    if found.values is None:
        return Answer(known, found.bound == math.inf, known, found.bound)
    reply = evaluator.reply(evaluator.with_circuits(model.placement(found.values)))
    cost, value = (aim.at(found.values) for aim in model.aims[:2])
    if reply is None or not (reaches(cost, reply.cost) and reaches(value, reply.value)):
        return None
    reply = replace(reply, bound=min(found.bound, reply.cost), proven=found.proven)
    return Answer(reply, found.proven, reply, reply.bound)
