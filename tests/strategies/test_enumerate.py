import pytest

import bilevel_vnt as bv
from tests.support import EXPECTED, assert_proven, case, document, expected, slow_among

UP_TO_SIX_VMS = [name for name in EXPECTED if len(document(name)["vms"]) <= 6]


@pytest.mark.parametrize("name", slow_among(UP_TO_SIX_VMS, ["conflict-01"]))
@pytest.mark.parametrize(
    ("formulation", "ties"),
    [("compact", "optimistic"), ("paper", "optimistic"), ("compact", "pessimistic")],
)
@pytest.mark.sampled("name")
def test_enumerate_gives_the_known_optimum(name, formulation, ties):
    plan = bv.solve(case(name), "enumerate", formulation=formulation, ties=ties)
    assert_proven(plan, expected(name, ties))


def test_enumerate_refuses_a_large_pod_and_names_what_to_use():
    with pytest.raises(bv.UnsupportedError, match=r"2\^46 selections.*exact.*search"):
        bv.solve(case("fat-tree-8"), "enumerate")


def test_enumerate_reports_progress():
    texts = []
    plan = bv.solve(case("tiny-01"), "enumerate", progress=texts.append)
    total = plan.pods[0].details["selections"]
    assert texts[-1] == f"selection {total} of {total}"
