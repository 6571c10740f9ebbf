"""A plan that is wrong for its instance is never written as if it were right."""

import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.plan import Migration
from bilevel_vnt.report.review import review
from tests.report import report_cases as cases


def test_a_right_plan_needs_no_caution():
    for instance, plan in (cases.shop(), cases.shops("a", "b", stuck=["b"])):
        assert review(instance, plan).cautions == []
        assert review(instance, cases.bare(plan)).cautions == []


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("latency", 1.0, "latency is given as 1, but is 3.2"),
        ("hotspots", 0, "hotspots is given as 0, but is 2"),
        ("migrations", [Migration("nobody", "r1", "r3")], "no such VM"),
        ("circuits", [("r1", "r3")], "hotspots is given as 2, but is 4"),
        ("status", bv.Status.OPTIMAL, "that of its pods is feasible"),
    ],
)
def test_a_wrong_plan_is_refused_and_the_old_page_stays(tmp_path, field, value, message):
    instance, plan = cases.shop()
    setattr(plan, field, value)
    (page := tmp_path / "page.html").write_text("old")
    with pytest.raises(bv.InputError, match=message):
        bv.write_report(instance, plan, page)
    assert page.read_text() == "old"


def test_an_edited_plan_that_check_accepts_is_shown_without_the_old_claims():
    instance, plan = cases.shop()
    plan.pods = [cases.pod_plan(instance, {"api": "r3"}, cases.CIRCUITS)]
    plan.status = plan.pods[0].status = bv.Status.OPTIMAL
    assert bv.check(instance, plan) == []
    shown = review(instance, plan)
    assert "differ from those under `pods`" in shown.cautions[0]
    assert (shown.plan.status, shown.pods[0].claimed) == ("feasible", None)
    assert shown.pods[0].computed.migrations == plan.migrations
    assert plan.status == "optimal" and plan.pods


def test_a_pod_is_checked_when_the_whole_has_no_plan():
    instance, plan = cases.shops("a", "b", stuck=["b"])
    plan.pods[0].migrations = [Migration("p1-web", "p1-r1", "p1-r3")]
    with pytest.raises(bv.InputError, match=r"pod 'a'.*no such VM"):
        review(instance, plan)


def test_the_plan_of_other_pods_is_refused():
    _, plan = cases.shops("a", "b", stuck=["b"])
    with pytest.raises(bv.InputError, match="'default' is missing"):
        review(cases.shop()[0], plan)


@pytest.mark.parametrize("form", [lambda plan: plan, cases.bare])
def test_an_overload_is_refused(form):
    instance, _ = cases.shop()
    plan = cases.plan_of(instance, cases.pod_plan(instance, {}, cases.CIRCUITS))
    with pytest.raises(bv.InputError, match="'r1': cpu load 110 is above the capacity 100"):
        review(instance, form(plan))


def test_an_overload_under_a_changed_model_is_flagged():
    instance, _ = cases.shop()
    plan = cases.plan_of(instance, cases.pod_plan(instance, {}, cases.CIRCUITS))
    plan.pods[0].model_changed = True
    (caution,) = review(instance, plan).cautions
    assert "leaves 1 rack over capacity: 'r1'" in caution


@pytest.mark.parametrize("form", [lambda plan: plan, cases.bare])
def test_infeasible_is_refused_where_everything_fits(form):
    document = cases.shop_document()
    document["rack_defaults"]["cpu"] = 200
    instance = cases.instance_of(document)
    stuck = describe(instance, None, "by-hand")
    stuck.status = bv.Status.INFEASIBLE
    with pytest.raises(bv.InputError, match="every rack fits as it is"):
        review(instance, form(cases.plan_of(instance, stuck)))
    stuck.model_changed = True
    assert review(instance, cases.plan_of(instance, stuck)).cautions == []


def test_a_plan_that_still_fits_changed_data_is_flagged():
    document = cases.shop_document() | {"name": "bigger"}
    document["rack_defaults"]["cpu"] = 110
    named, changed = review(cases.instance_of(document), cases.shop()[1]).cautions
    assert "named 'shop', not 'bigger'" in named
    assert "made for other data" in changed


def test_wrong_arguments_are_named(tmp_path):
    instance, plan = cases.shop()
    with pytest.raises(bv.InputError, match="expected a plan"):
        bv.write_report(instance, "plan.json", tmp_path / "page.html")
    with pytest.raises(bv.InputError, match="expected an instance"):
        bv.write_report("shop.json", plan, tmp_path / "page.html")
