"""Every method of every table gives what the Pyomo model gives.

Most methods state the model again, in NumPy, Numba or CP-SAT. After an edit to the Pyomo model,
the first test names those that have to follow.
"""

import math
from contextlib import suppress
from functools import wraps

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import FOLLOWER, Question
from bilevel_vnt.bilevel.methods import Traits, applicable
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.heuristics.coolest_plan import TABLES, CoolestPlan, InexactCountsError
from bilevel_vnt.model import follower
from bilevel_vnt.model.recipe import Recipe
from bilevel_vnt.strategies import enumerate as every_selection
from bilevel_vnt.strategies import routing
from bilevel_vnt.strategies.turns import Effort, Turns
from tests.brute_force import random_document
from tests.conflicting_changes import peak

LEADER = {m.name: m for m in (*routing.EXACT, *routing.SEARCH, *routing.MODEL_ALONE)}
REBALANCE = {m.name: m for table in TABLES.values() for m in table}


def tasks():
    """Small pods with links, and without them, where VMs can be counted by flavour."""
    for seed, change in ((303, ()), (306, ()), (311, ()), (303, peak), (311, peak)):
        document = random_document(seed, racks=3, vms=4)
        pod = bv.from_records(**document | ({"links": []} if change else {}))
        yield Task(pod, SolveOptions(Recipe.of("compact", change, None)), Clock())
    racks = [{"id": rack, "cpu": 10, "memory": 10} for rack in "ab"]
    nearly_full = bv.from_records(racks, [{"id": "v", "rack": "a", "cpu": 9, "memory": 1}])
    yield Task(nearly_full, SolveOptions(time_limit=60), Clock())


def leaders(task):
    true = every_selection.solve(task).leader_bound
    for name, method in LEADER.items():
        method.run(turns := Turns(task, Traits(task), Effort()))
        yield f"leader: {name}", math.inf if turns.best is None else turns.best.value, true


def followers(task):
    compiled, vms = task.compiled(), len(task.pod.vms)
    for picked in np.tril(np.ones((vms + 1, vms), dtype=bool), -1):
        true = task.backend.solve(compiled.selecting(compiled.follower_problem, picked), Clock())
        question = Question(picked, {}, None, math.inf, Budget(Clock()), None)
        for method in applicable(FOLLOWER, Traits(task, picked)):
            if (answer := method.run(task, question)) is not None:
                yield f"follower: {method.name}", answer.bound, true.objective


def rebalancers(task):
    compiled = task.compiled()
    true = task.backend.solve(compiled.high_point.minimising(compiled.follower_objective), Clock())
    for method in applicable(REBALANCE.values(), Traits(task)):
        plan = CoolestPlan(task, Budgets(), "auto")
        with suppress(InexactCountsError):
            plan.take_turns(method.run)
        yield f"rebalance: {method.name}", plan.best.cost if plan.best else math.inf, true.objective


def tried_and_disagreeing():
    kinds = leaders, followers, rebalancers
    found = [each for task in tasks() for kind in kinds for each in kind(task)]
    wrong = {name for name, own, true in found if not math.isclose(own, true, abs_tol=1e-5)}
    return {name for name, _, _ in found}, wrong


def test_every_method_agrees_with_the_pyomo_model():
    tried, wrong = tried_and_disagreeing()
    assert not wrong, f"these methods no longer agree with the Pyomo model: {sorted(wrong)}"
    assert len(tried) == len(LEADER) + len(FOLLOWER) + len(REBALANCE)


@pytest.mark.slow
def test_after_an_edit_to_eq_7_it_names_the_methods_that_state_the_model_again(monkeypatch):
    define = follower.define_capacity

    @wraps(define)
    def with_a_reserve(f, data):
        define(f, data)
        for index, row in f.capacity.items():
            row.set_value(f.load[index] <= 0.75 * data.capacity[index])

    monkeypatch.setattr(follower, "define_capacity", with_a_reserve)
    tried, wrong = tried_and_disagreeing()
    assert tried - wrong == {"leader: cuts", "follower: MILP", "rebalance: whole model"}
