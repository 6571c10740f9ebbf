"""CP-SAT's reply against the brute force and the Pyomo follower, on seeded random pods."""

import random
from collections import defaultdict

import pyomo.environ as pyo
import pytest

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.model.recipe import Recipe
from tests.brute_force import random_document, states
from tests.brute_force_checks import remapping_of_state
from tests.support import slow_among


def fractional(document, rng):
    for record in document["vms"] + document["links"]:
        for field in {"cpu", "memory", "size", "bandwidth"} & record.keys():
            record[field] *= rng.uniform(0.6, 1.1)


def in_units(factor):
    def change(document, rng):
        fractional(document, rng)
        for record in document["racks"] + document["vms"] + document["links"]:
            for field in {"cpu", "memory", "io", "eps", "bandwidth", "size"} & record.keys():
                record[field] *= factor

    return change


def at_thresholds(offset):
    """Tenths, whose sums are inexact, with every threshold at a sum that can occur, or just off."""

    def change(document, rng):
        document["thresholds"] = {"it": 0.5, "bandwidth": 0.5}
        for record in document["vms"] + document["links"]:
            for field in {"cpu", "memory", "bandwidth"} & record.keys():
                record[field] *= 0.1
        for rack in document["racks"]:
            for field in ("cpu", "memory", "io", "eps"):
                rack[field] = (rack[field] + rack[field] % 2) / 10 * (1 + offset)

    return change


KINDS = {
    "whole": lambda document, rng: None,
    "fractional": fractional,
    "tiny units": in_units(1e-12),
    "huge units": in_units(3e13),
    "at the thresholds": at_thresholds(0),
    "just over them": at_thresholds(-3e-9),
}


def some_selections(kind, seed):
    """The pod, and all replies to each of a few of its selections."""
    rng = random.Random(seed)
    document = random_document(seed, racks=3 + seed % 3, vms=4 + (seed % 3 < 2))
    KINDS[kind](document, rng)
    replies = defaultdict(list)
    for state in states(document):
        replies[state.moved].append(state)
    moved = sorted(filter(None, replies), key=sorted)
    return from_document(document), [replies[m] for m in rng.sample(moved, min(4, len(moved)))]


@pytest.mark.parametrize("seed", slow_among(range(24), range(3, 24)))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_the_reply_is_that_of_the_brute_force_and_of_pyomo(kind, seed):
    pod, selections = some_selections(kind, seed)
    for replies in selections:
        fewest = min(state.hotspots for state in replies)
        latencies = [state.latency for state in replies if state.hotspots == fewest]
        start = remapping_of_state(pod, max(replies, key=lambda state: state.hotspots))
        for ties, pick in (("optimistic", min), ("pessimistic", max)):
            true = fewest, pytest.approx(pick(latencies), rel=1e-6, abs=0)
            task, picked = Task(pod, SolveOptions(ties=ties), Clock()), start.picked(pod)
            for on_the_model in (False, True):
                reply = Follower(task, on_the_model=on_the_model).answer(picked, start=start).reply
                after = evaluate(pod, reply.remapping)
                assert after.fits and reply.proven and (after.hotspots, after.latency) == true
                assert (reply.remapping.picked(pod) == picked).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_linear_rule_can_be_added(seed):
    pod, selections = some_selections("fractional", seed)
    rng, racks, vms = random.Random(seed), list(pod.racks), list(pod.vms)
    for replies in selections:
        on_places = {(vm, rack): rng.uniform(-1, 1) for vm in vms for rack in racks}

        def activity(state, on_places=on_places):
            return sum(on_places[entry] for entry in state.place.items())

        limit = sorted(map(activity, replies))[len(replies) // 3] + 1e-9
        allowed = [state for state in replies if activity(state) <= limit]
        start = remapping_of_state(pod, max(allowed, key=lambda state: state.hotspots))

        def rule(model, on_places=on_places, limit=limit):
            f = model.follower
            f.rule = pyo.Constraint(
                expr=sum(w * f.place[at] for at, w in on_places.items()) <= limit
            )

        task = Task(pod, SolveOptions(Recipe.of("compact", rule)), Clock())
        reply = Follower(task).answer(start.picked(pod), start=start).reply
        best = min((state.hotspots, state.latency) for state in allowed)
        assert (reply.hotspots, reply.value) == pytest.approx(best)


def test_without_work_nothing_is_proven():
    pod, (replies, *_) = some_selections("whole", 1)
    start = remapping_of_state(pod, max(replies, key=lambda state: state.hotspots))
    follower, budget = Follower(Task(pod, SolveOptions(), Clock())), Budget(Clock(), work=0)
    reply = follower.answer(start.picked(pod), start=start, budget=budget).reply
    assert reply.bound < reply.hotspots and not reply.proven
