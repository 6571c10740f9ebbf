"""What the follower would really reply to a plan's VMs, whatever its strategy claims."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.sat_oracle import SatOracle, SatReply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import with_best_pairing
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


def audit_reply(task: Task, remapping: Remapping, variables: Mapping[str, float] | None) -> Audit:
    """`variables` are those that a modeller added to the leader, if the plan records them."""
    try:
        return (
            _by_sat(task, remapping)
            if task.rules.complete
            else _by_milp(task, remapping, variables)
        )
    except OutOfTimeError:
        return Audit()


def _by_sat(task: Task, remapping: Remapping) -> Audit:
    pod, given = task.pod, evaluate(task.pod, remapping).hotspots
    matched = with_best_pairing(pod, remapping.rack_of)
    if remapping.picked(pod).any():
        task.clock.require()
        oracle = SatOracle.of(task.rules, matched, Budget(task.clock))
        best = oracle.best_reply(matched, pessimistic=task.pessimistic)
    else:
        hotspots = evaluate(pod, matched).hotspots
        best = SatReply(matched, hotspots, 0.0, hotspots, tie_proven=True)
    true_cost = best.latency if best.tie_proven else None
    gaps = given - best.hotspots, given - best.hotspot_bound
    return Audit(*gaps, true_cost, 1.0, best.remapping, true_cost)


def _by_milp(task: Task, remapping: Remapping, variables: Mapping[str, float] | None) -> Audit:
    from bilevel_vnt.bilevel.completion import complete
    from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle

    task.clock.require()
    oracle = MilpOracle.of(task, remapping.picked(task.pod))
    compiled = oracle.compiled
    names = [compiled.variables[column].name for column in compiled.added_linking]
    choice = {name: variables.get(name, 0.0) for name in names} if variables is not None else {}
    values = complete(compiled, remapping, task.backend, task.clock, choice)
    if values is None or task.unresolvable:
        return Audit()
    given, answer = compiled.follower_objective.at(values), oracle.evaluate(values, start=values)
    own, reply = answer.follower, answer.reply
    floor = max(own.bound, 0.0) if compiled.minimises_hotspots else own.bound
    true_cost = math.inf if reply is None else reply.value
    point = own.values if reply is None else reply.values
    best = None if point is None else compiled.remapping(point)
    return Audit(
        _excess(given, own.objective),
        _excess(given, floor),
        true_cost if answer.conclusive else None,
        compiled.leader_sign,
        best,
        evaluate(task.pod, best).latency if best and reply and answer.conclusive else None,
    )


def _excess(value: float, other: float) -> float:
    return 0.0 if reaches(other, value) else value - other
