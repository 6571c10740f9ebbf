import pytest

import bilevel_vnt as bv
from tests.support import case


@pytest.mark.parametrize(("name", "picked"), [("tiny-01", "exact"), ("fat-tree-32", "search")])
def test_auto_says_what_it_picked(name, picked):
    plan = bv.solve(case(name))
    assert (plan.strategy, plan.pods[0].strategy) == ("auto", picked)
