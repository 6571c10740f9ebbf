"""Local branching: polish another strategy's plan by trying the selections near it.

Each round asks the single-level relaxation for the most promising untried selection that differs
from the best one in at most `radius` VMs, and lets the true follower reply to it. All of it goes
through the model, so the user's changes and tie rule hold.
"""

import random

import pyomo.environ as pyo

import bilevel_vnt as bv

OPTIONS = {
    "start": "approx",  # the strategy whose plan is polished
    "radius": 3,
    "rounds": 20,
    "pool": 12,  # how many VMs that now stay may join in
    "step_seconds": 10.0,  # for each MILP
}
PESSIMISTIC = True  # every outcome comes from `problem`, which applies the tie rule


def solve(problem: bv.Problem) -> bv.Outcome | None:
    options, tried = problem.options, set[frozenset[str]]()
    best = problem.run(options["start"], seconds=problem.seconds_left / 2)
    if best is None:
        return None
    if not best.reply_proven:
        best = problem.best(problem.reply(best.moves, seconds=options["step_seconds"]), best)
    for number in range(options["rounds"]):
        if best is None or not problem.seconds_left:
            break
        problem.progress(f"round {number + 1}: {best.leader_objective:.6g}")
        tried.add(frozenset(best.moves))
        picked = most_promising(problem, best, tried)
        if picked is None:
            break
        tried.add(picked)
        best = problem.best(best, problem.reply(picked, seconds=options["step_seconds"]))
    return best


def most_promising(
    problem: bv.Problem, best: bv.Outcome, tried: set[frozenset[str]]
) -> frozenset[str] | None:
    """None once even a follower who obeys the leader could not match the best."""
    movable = pool(problem, set(best.moves))
    if not movable:
        return None
    model = problem.model(movable=movable)

    def distance(picked: frozenset[str]) -> pyo.Expression:
        return sum(model.stays[vm] if vm in picked else 1 - model.stays[vm] for vm in movable)

    model.near = pyo.Constraint(expr=distance(frozenset(best.moves)) <= problem.options["radius"])
    model.untried = pyo.ConstraintList()
    for picked in sorted(tried, key=sorted):
        if picked.issubset(movable):
            model.untried.add(distance(picked) >= 1)
    if not problem.solve_milp(model, seconds=problem.options["step_seconds"]).has_remapping:
        return None
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    gain = objective.sense * (best.leader_objective - pyo.value(objective))
    if gain < -1e-6 * abs(pyo.value(objective)):
        return None
    return frozenset(vm for vm in movable if model.stays[vm].value == 0)


def pool(problem: bv.Problem, picked: set[str]) -> list[str]:
    """The picked VMs and some others: first those on the same racks, which can stand in."""
    vms = problem.instance.vms
    sources = {vms[vm].rack for vm in picked}
    others = [vm for vm in vms if vm not in picked]
    random.Random(problem.seed).shuffle(others)
    others.sort(key=lambda vm: vms[vm].rack not in sources)
    return sorted(picked) + others[: problem.options["pool"]]
