"""The optimum of a pod that needs no migration, which every bilevel strategy shares."""

import math
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.tolerances import same_latency

_WORK, _LEAST_WORK = 30.0, 1.0  # CP-SAT's, without a time limit: for all pods, and for each


def unmoved(task: Task, *, patient: bool = False, share: float = 1.0) -> Result | None:
    """Return the optimum if no rule needs a move, and the leader could gain by none.

    With several ports a rack, the best circuits take a proof. It gets this share of a time limit,
    or else limited work unless it is `patient`.
    """
    c, changes, evaluator = task.pod.columns, task.changes, task.evaluator
    if changes is not None:
        if task.rules.contradictory:
            return Result(leader_bound=math.inf)
        if len(changes.linking) or not (
            changes.minimises_latency and changes.wants_coolest_circuits
        ):
            return None
    if evaluator.overloaded(c.home).any():
        return None
    remapping = with_cool_pairing(task.pod, c.home)
    if (reply := evaluator.reply(remapping)) is None or reply.value > 0:
        return None
    if c.pairs_all_racks:
        alone = reply if task.rules.complete else evaluator.reply(remapping, follower_alone=True)
        if alone is None or not same_latency(alone.cost, reply.cost):
            return None  # the leader's rules want another reply than the follower's best
        reply = replace(reply, bound=reply.cost, proven=True)
    else:
        with uncharged():
            from bilevel_vnt.bilevel.follower.interface import Follower

        work = math.inf if patient or task.clock.limited else max(_WORK / task.pods, _LEAST_WORK)
        nobody, budget = np.zeros(len(c.home), dtype=bool), Budget(task.clock.share(share), work)
        reply = Follower(task).answer(nobody, start=remapping, budget=budget).reply
        if reply is None or reply.value > 0:
            return None
    return replace(reply.as_result(0.0), ties_proven=reply.proven, circuits_stand=c.pairs_all_racks)
