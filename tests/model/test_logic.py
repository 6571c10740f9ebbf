import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import bilevel_vnt as bv
from tests.random_rules import level_of
from tests.support import one_must_go


@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_a_disjunction_binds(level, transformation):
    model = bv.build_model(one_must_go())
    block = level_of(model, level)
    block.either = Disjunction(expr=[[model.stays["a"] == 1], [model.migrations >= 3]])
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(block)
    plan = bv.solve(model)
    assert (plan.status, plan.latency) == ("optimal", 2)
    assert [d.indicator_var.value for d in block.either.disjuncts] == [True, False]


@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.parametrize("transformation", [None, "core.logical_to_linear"])
def test_a_logical_constraint_binds(level, transformation):
    def customize(model):
        block = level_of(model, level)
        block.kept, block.wanted = pyo.BooleanVar(), pyo.BooleanVar()
        block.kept.associate_binary_var(model.stays["a"])
        block.must = pyo.LogicalConstraint(expr=block.wanted & block.wanted.implies(block.kept))
        if transformation:
            pyo.TransformationFactory(transformation).apply_to(block)

    plan = bv.solve(one_must_go(), customize=customize)
    assert (plan.status, plan.latency) == ("optimal", 2)


def test_a_disjunct_may_cap_the_latency_which_has_no_bound():
    model = bv.build_model(one_must_go())
    model.either = Disjunction(expr=[[model.follower.latency <= 0.5], [model.stays["a"] == 1]])
    plan = bv.solve(model)
    assert (plan.status, plan.latency) == ("optimal", 2)
