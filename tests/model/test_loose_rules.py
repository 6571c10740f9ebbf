import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import bilevel_vnt as bv
from tests.support import one_must_go


@pytest.mark.parametrize(
    "holder",
    [
        lambda rule: [rule],
        lambda rule: {"a": (rule,)},
        lambda rule: [pyo.Constraint(expr=rule)],
        lambda rule: {"a": pyo.Constraint(expr=rule)},
        pmo.constraint,
    ],
)
@pytest.mark.parametrize("level", [lambda model: model, lambda model: model.follower])
def test_a_rule_that_would_bind_nothing_is_refused_by_name(holder, level):
    def customize(model):
        level(model).pin = holder(model.stays["a"] == 1)

    with pytest.raises(bv.ModelError, match="pin"):
        bv.solve(one_must_go(), customize=customize)


@pytest.mark.parametrize("strategy", ["approx", "single-level", "search"])
def test_a_numpy_truth_value_counts_as_pythons(strategy):
    def customize(m):
        m.follower.slots = pyo.Constraint(
            m.racks, rule=lambda f, r: sum(f.place[v, r] for v in m.movable) <= np.int64(20)
        )

    assert bv.solve(one_must_go(), strategy, customize=customize).latency == 1


@pytest.mark.parametrize("truth", [True, False, np.True_, np.False_])
def test_a_constant_rule_keeps_its_meaning(truth):
    def customize(model):
        model.rule = pyo.Constraint(rule=lambda _: truth)

    for problem in (one_must_go(), bv.build_model(one_must_go())):
        assert bv.solve(problem, customize=customize).status == (
            "optimal" if truth else "infeasible"
        )
