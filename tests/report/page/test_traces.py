import math

import pytest

from bilevel_vnt.report.page.traces import traces_of
from tests.report import report_cases as cases


def traces(given, points=1000):
    (pod,) = cases.shop()[1].pods
    pod.details = {"traces": given}
    return traces_of(pod, points)


@pytest.mark.parametrize(
    "given",
    [None, 3, "text", {"series": {"a": [1]}}, [None, [], {"series": [1]}, {"series": {"a": "12"}}]],
)
def test_what_is_no_trace_is_passed_over(given):
    assert traces(given) == {"shown": [], "total": 0}


def test_what_is_no_number_is_a_gap():
    values = [1, None, math.inf, math.nan, "2", True, [3], 10**400, 2.5]
    (trace,) = traces([{"title": 7, "series": {"a": values, "short": [4], "none": []}}])["shown"]
    assert trace["series"] == [("a", [1, *[None] * 7, 2.5]), ("short", [4, *[None] * 8])]
    assert trace["title"] == "Trace"


def test_a_long_trace_keeps_the_ends_of_each_line():
    series = {"bound": list(range(10_000)), "best": [None] * 777 + [5.0] * 3}
    (trace,) = traces([{"series": series}], points=100)["shown"]
    bound, best = (dict(zip(trace["steps"], v, strict=True)) for _, v in trace["series"])
    assert len(bound) < 60
    assert all(value == step - 1 for step, value in bound.items())
    assert (bound[1], bound[10_000], best[778], best[780]) == (0, 9_999, 5, 5)
