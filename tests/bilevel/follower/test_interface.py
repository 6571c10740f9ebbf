"""The follower's reply under random changes, by each of its solvers, against the brute force."""

import random

import pytest

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.model.recipe import Recipe
from tests.brute_force import best_replies, random_document
from tests.brute_force_checks import instance_of
from tests.random_rules import random_changes
from tests.support import slow_among


@pytest.mark.parametrize("seed", slow_among(range(200), range(24, 200)))
def test_each_solver_gives_the_reply_of_the_brute_force(seed, as_large_pod):
    data = random_document(seed, racks=3 + seed % 2, vms=4)
    pod, changes = instance_of(data), random_changes(data, seed)
    ties = "pessimistic" if seed % 3 == 0 else "optimistic"
    task = Task(pod, SolveOptions(Recipe.of("compact", changes.customize), ties), Clock())
    meaning, rng = changes.meaning, random.Random(seed)
    replies = best_replies(data, ties, **meaning)
    selections = rng.sample(sorted(replies, key=sorted), min(3, len(replies)))
    for moved in [*selections, frozenset(rng.sample(sorted(pod.vms), 2))]:
        for on_the_model in (False, True):
            answer = Follower(task, on_the_model=on_the_model).answer(pod.columns.vm_flags(moved))
            reply, story = answer.reply, (changes.story, sorted(moved), on_the_model)
            assert answer.conclusive and (reply is None) == (not replies.get(moved)), story
            if reply is not None:
                true = [
                    meaning[f"{x}_objective"](replies[moved][0]) for x in ("leader", "follower")
                ]
                assert reply.proven, story
                assert [reply.value, reply.cost + reply.offset] == pytest.approx(true), story
