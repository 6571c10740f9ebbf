"""Holding a plan against the brute force, under changes that both were given."""

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.pairing import Pairing
from tests.brute_force import bilevel_optimum, states


def state_of(document, plan, capacities=True):
    place = {vm["id"]: vm["rack"] for vm in document["vms"]}
    place |= {move.vm: move.target for move in plan.migrations}
    circuits = frozenset(map(frozenset, plan.circuits))
    found = (s for s in states(document, capacities) if (s.place, s.circuits) == (place, circuits))
    return next(found, None)


def remapping_of_state(pod, state):
    index = pod.columns.rack_index
    pairing = Pairing.of([[index[rack] for rack in pair] for pair in state.circuits], len(index))
    return Remapping(np.array([index[state.place[vm]] for vm in pod.vms]), pairing)


def assert_keeps_the_rules(document, plan, meaning):
    state = state_of(document, plan, meaning.get("capacities", True))
    assert state is not None, "the plan does not fit"
    assert meaning["follower_rule"](state) and meaning["leader_rule"](state)
    assert (plan.latency, plan.hotspots) == (pytest.approx(state.latency), state.hotspots)
    return state


def assert_optimal(document, plan, meaning, ties="optimistic", signs=None):
    """Returns the optimum, which is None where there is no plan."""
    best = bilevel_optimum(document, ties, **meaning)
    assert plan.status == ("infeasible" if best is None else "optimal"), plan.pods[0].notes
    if best is None:
        return None
    state, (pod,) = assert_keeps_the_rules(document, plan, meaning), plan.pods
    signs = signs or {"leader": 1, "follower": 1}
    leader = meaning.get("leader_objective", lambda s: s.latency)
    follower = meaning.get("follower_objective", lambda s: s.hotspots)
    assert leader(state) == pytest.approx(leader(best))
    assert pod.leader_objective == pytest.approx(signs["leader"] * leader(state))
    assert pod.follower_objective == pytest.approx(signs["follower"] * follower(state))
    rivals = states(document, meaning.get("capacities", True))
    least = min(
        follower(s) for s in rivals if s.moved == state.moved and meaning["follower_rule"](s)
    )
    assert follower(state) == pytest.approx(least)
    if pod.ties_proven:
        assert len(state.moved) == len(best.moved)
    return best


def instance_of(document):
    return bv.from_records(**document)
