"""An objective is called unbounded only if it is so among the follower's best replies."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.support import slow_among, tiny_pod

POD = tiny_pod([("u", "r0", 40, 10), ("v", "r1", 30, 10), ("w", "r2", 20, 10)])
STRATEGIES = slow_among(
    ["auto", "exact", "enumerate", "search", "approx", "single-level", "pao-fa", "pao-pccg"],
    ["pao-pccg"],
)


def peak_for_the_leader(model):
    f = model.follower
    f.peak = pyo.Var(domain=pyo.NonNegativeReals)
    f.below_peak = pyo.Constraint(model.racks, rule=lambda f, r: f.load[r, "cpu"] <= f.peak)
    model.objective.set_value(-f.peak)


def worst_peak(model):
    peak_for_the_leader(model)
    model.follower.objective.set_value(model.follower.peak)


def worst_peak_with_a_floor(model):
    worst_peak(model)
    model.floor = pyo.Var(domain=pyo.Binary)
    model.follower.above = pyo.Constraint(expr=model.follower.peak >= 120 * model.floor)


def worst_latency(model):
    model.follower.objective.set_value(model.follower.latency)
    model.objective.set_value(-model.follower.latency)


def endless_follower(model):
    model.follower.gain = pyo.Var()
    model.follower.objective.set_value(-model.follower.gain)


@pytest.fixture(params=["small", "large"], autouse=True)
def size(request):
    if request.param == "large":
        request.getfixturevalue("as_large_pod")


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("change", "optimum"),
    [
        (worst_peak, -60),
        pytest.param(worst_peak_with_a_floor, -120, marks=pytest.mark.slow),
        (worst_latency, -1),
    ],
)
@pytest.mark.sampled
def test_a_problem_whose_relaxation_alone_is_unbounded_has_a_plan(change, optimum, strategy):
    pod = bv.solve(POD, strategy, customize=change).pods[0]
    assert pod.status.has_remapping
    assert pod.leader_bound is None or pod.leader_bound <= optimum + 1e-6
    if strategy in ("exact", "enumerate") or pod.status == "optimal":
        assert (pod.status, pod.leader_objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("strategy", ["auto", "exact", "search", "approx", "single-level"])
@pytest.mark.parametrize("change", [peak_for_the_leader, endless_follower])
def test_an_unbounded_problem_is_called_so(change, strategy):
    def with_a_move(model):
        change(model)
        model.stays["u"].fix(0)

    with pytest.raises(bv.ModelError, match="unbounded"):
        bv.solve(POD, strategy, customize=with_a_move)
