import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.heuristics.greedy import greedy_placement
from bilevel_vnt.model.recipe import Recipe
from tests.support import tiny_pod


def task_for(pod, *changes):
    return Task(pod, SolveOptions(Recipe.of("compact", changes)), Clock())


def drained_and_spread(model):
    """Nothing on the first rack, and the VMs of the second on a rack each."""
    first, second = list(model.racks)[:2]
    rivals = [vm.id for vm in model.instance.vms.values() if vm.rack == second][:4]
    place = model.follower.place
    model.follower.drained = pyo.Constraint(expr=sum(place[vm, first] for vm in model.vms) == 0)
    model.follower.spread = pyo.Constraint(
        model.racks, rule=lambda _, rack: sum(place[vm, rack] for vm in rivals) <= 1
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("changes", [(), (drained_and_spread,)])
def test_it_keeps_the_capacities_and_the_rules(seed, changes):
    task = task_for(bv.generate(16, pods=1, seed=seed, load=0.6, skew=0.2), *changes)
    remapping = with_cool_pairing(task.pod, greedy_placement(task.rules))
    assert task.evaluator.reply(remapping).migrations > 0


def test_it_evicts_the_least_data_and_gives_up_without_room():
    vms = [("a", "r0", 55, 20), ("b", "r0", 55, 10), ("c", "r1", 60, 1)]
    assert greedy_placement(task_for(tiny_pod(vms)).rules).tolist() == [0, 2, 1]
    assert greedy_placement(task_for(tiny_pod(vms, racks=2)).rules) is None
