"""A changed model, where the user's rules may be at fault, and may read the capacities."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.diagnosis import model_system, spreading
from bilevel_vnt.diagnosis import resolving as trials
from bilevel_vnt.diagnosis.conditions import listed
from bilevel_vnt.diagnosis.conflict import conflict_in_words
from bilevel_vnt.diagnosis.deletion_filter import deletion_filter
from bilevel_vnt.diagnosis.extra_capacity import Remedy, meets_bound
from bilevel_vnt.diagnosis.least_capacity import least_extra_capacity
from bilevel_vnt.diagnosis.model_system import ModelSystem
from bilevel_vnt.diagnosis.simple_causes import plain_causes
from bilevel_vnt.diagnosis.ties import Ties
from bilevel_vnt.heuristics.relaxations import ruled_out_by_loads


def causes(task: Task, known: Sequence[str]) -> list[str]:
    """Explain the pod. What is `known` says that the racks which the rules leave open lack room."""
    ties = Ties(task)
    found, is_whole = ties.stranded_vms(), True
    if not found:
        # Only a conflict tells why a rack that is not drained can take no VM.
        is_small = Traits(task).quick_model
        is_plain = bool(known) and task.rules.closed_racks.sum() <= len(ties.drained)
        conflict = [] if is_plain or (known and not is_small) else _conflict(task)
        found, is_whole = [*(conflict or known), *ties.in_the_way()], is_plain or bool(conflict)
    found += ties.about_measured_use(found, complete=is_whole)
    if task.user_model is not None and len(task.user_model.movable) < len(task.user_model.vms):
        movable = listed([*map(repr, task.user_model.movable)] or ["none"])
        found.append(f"The model holds every VM in place but those given as `movable`: {movable}.")
    return found


def _conflict(task: Task) -> list[str]:
    if found := plain_causes(task.pod, ~task.rules.lifted.capacity):
        return found
    backend, traits = task.exact_backend, Traits(task)
    if not traits.quick_model:
        leader = model_system.leader_alone(task)
        if backend.solve(leader.milp, task.clock).infeasible:
            return conflict_in_words(leader, backend, task.clock)
        if found := _rules_against_the_loads(task):
            return found
    if not traits.restrictable_model:
        return []
    system = model_system.both_levels(task)
    point = backend.solve(system.milp, task.clock)
    if point.infeasible:
        return conflict_in_words(system, backend, task.clock)
    if point.values is None or not (rules := trials.blocking_rules(task)):
        return []
    noun = "rule" if len(rules) == 1 else "rules"
    return [
        "Some remappings keep every constraint, but whichever VMs the leader picks, no best reply "
        f"of the follower keeps the leader's {noun} {listed(rules)}.",
        "The follower ignores a rule on `model`. One that it must obey goes on `model.follower`.",
    ]


def _rules_against_the_loads(task: Task) -> list[str]:
    """Name a few rules that no loads of the racks can keep, if there are such."""
    families = [row.parent_component().name for row in task.source.reading.constraints]

    def conflict(names: list[str]) -> bool:
        return ruled_out_by_loads(task, rules=np.isin(families, names))

    if not conflict(names := [*dict.fromkeys(families)]):
        return []
    names = deletion_filter([names], conflict, task.clock)[0]
    rules = f"{'rule' if len(names) == 1 else 'rules'} {listed(names)}"
    return [f"No choice of VMs to move makes the racks fit and keeps your {rules}."] * bool(names)


def remedy(task: Task) -> Remedy:
    if not Traits(task).quick_model:
        return _from_arrays(task)
    system = model_system.both_levels(task)
    extra, bound = least_extra_capacity(system, task.exact_backend, task.clock.share(0.5))
    if task.user_model is not None:
        return _without_trials(task, system, extra, bound)

    bound_holds = not system.limits_it_hotspots and not _rules_read_capacities(task, system)
    if bound_holds and bound == math.inf:
        return Remedy(remark="No extra capacity would help.")
    if (
        extra is None
        or not extra.any()
        or not trials.has_plan(trials.with_extra_capacity(task, extra))
    ):
        if trials.has_plan(trials.with_extra_capacity(task, trials.ample(task))) is False:
            return Remedy(remark="Even ample capacity on every rack would not give a plan.")
        extra = trials.extra_by_trial(task)
    return Remedy(extra, bound_holds and extra is not None and meets_bound(task.pod, extra, bound))


def _without_trials(task: Task, system: ModelSystem, extra: Floats | None, bound: float) -> Remedy:
    """A model object has no code to run again: its rules keep the numbers written in them."""
    keeps_capacities = len(system.rows_of("capacity")) == system.pod.columns.capacity.size
    if keeps_capacities and not system.limits_it_hotspots:
        if bound == math.inf:
            return Remedy(remark="No extra capacity would help, unless your rules grow with it.")
        if not _needs_best_replies(task):
            return Remedy(extra, extra is not None and meets_bound(system.pod, extra, bound))
    return Remedy(
        remark="To learn whether extra capacity would help, give `solve` the instance, "
        "and your rules as `customize`."
    )


def _rules_read_capacities(task: Task, system: ModelSystem) -> bool:
    roomy = model_system.both_levels(trials.with_extra_capacity(task, trials.ample(task)))
    return not system.own_part.same_as(roomy.own_part)


def _from_arrays(task: Task) -> Remedy:
    """On a large pod: the room for a placement made without the rules, if they then accept it."""
    pod, home = task.pod, task.pod.columns.home
    if task.user_model is not None:
        return Remedy()
    for rack_of in (spreading.spread(pod, task.clock.share(0.25)), home):
        extra = spreading.needed_for(pod, rack_of)
        roomier = trials.with_extra_capacity(task, extra)
        if extra.any() and not _needs_best_replies(roomier):
            evaluator = roomier.evaluator
            if evaluator.reply(evaluator.with_circuits(rack_of)) is not None:
                return Remedy(extra)
    return Remedy()


def _needs_best_replies(task: Task) -> bool:
    """Tell whether a remapping that keeps every row may still be no plan."""
    return not task.options.recipe.one_level and bool(task.source.reading.rules_on_replies.any())
