import math

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.leader_bound import leader_bound
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.model.recipe import Recipe
from tests.brute_force import random_document
from tests.sample_changes import switched_racks


def bound(pod, change, latency=0.0):
    task = Task(pod, SolveOptions(Recipe.of("compact", change)), Clock())
    return leader_bound(task.changes, task.rules, latency, task.exact_backend, Clock())


def by_single_vms(model):
    model.on = pyo.Var(model.racks, domain=pyo.Binary)
    model.follower.powered = pyo.Constraint(
        model.vms, model.racks, rule=lambda f, vm, r: f.place[vm, r] <= model.on[r]
    )
    model.objective.set_value(100 * sum(model.on.values()) + model.follower.latency)


def by_a_count_and_turned(model):
    model.off, count = pyo.Var(model.racks, domain=pyo.Binary), len(model.vms)
    model.follower.powered = pyo.Constraint(
        model.racks,
        rule=lambda f, r: sum(f.place[vm, r] for vm in model.vms) <= count * (1 - model.off[r]),
    )
    on = len(model.racks) - sum(model.off.values())
    model.objective.set_value(100 * on + model.follower.latency)


def peak_memory(model):
    model.peak = pyo.Var()
    model.below = pyo.Constraint(
        model.racks, rule=lambda m, r: m.follower.load[r, "memory"] <= m.peak
    )
    model.objective.set_value(model.peak)


def hot_racks(model):
    model.objective.set_value(sum(model.follower.hot[r, "it"] for r in model.racks))


SWITCHES = [switched_racks, by_single_vms, by_a_count_and_turned]


@pytest.mark.parametrize("change", SWITCHES)
def test_it_counts_the_racks_that_the_fullest_resource_needs(change):
    pod = bv.generate(16, pods=1, seed=1, load=0.6, skew=0.15)
    racks = math.ceil((pod.columns.demand.sum(axis=0) / pod.columns.capacity[0]).max())
    assert bound(pod, change, 1.5) == pytest.approx(100 * racks + 1.5)


def test_it_spreads_the_load_under_a_peak():
    pod = bv.generate(16, pods=1, seed=1)
    assert bound(pod, peak_memory) == pytest.approx(pod.columns.memory.sum() / 16)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("change", [*SWITCHES, peak_memory, hot_racks])
def test_no_point_of_the_whole_model_is_below_it(change, seed):
    pod = from_document(random_document(seed, racks=4, vms=6))
    task = Task(pod, SolveOptions(Recipe.of("compact", change)), Clock())
    lowest = task.backend.solve(task.compiled().high_point, Clock()).objective
    assert 0 <= bound(pod, change) <= lowest * (1 + 1e-6)
