import pytest

from tests.io.importers.outcomes import attribute, moves, why_not
from tests.io.importers.rvtools.sheets import filler, host, hosts, vm

THREE = (*hosts("e1", "e2", "e3"), filler("e3"))


def ruled(name, on, kinds="Anti Affinity", names="dcs", **more):
    return vm(name, on, **more) | {"Cluster rule(s)": kinds, "Cluster rule name(s)": names}


def test_an_anti_affinity_pair_stays_apart(imported):
    assert moves(imported(*THREE, ruled("a", "e1"), ruled("b", "e2"), drain="e1")) == {"a": "e3"}


def test_a_vm_can_have_several_rules(imported):
    both = ruled("a", "e1", "Affinity, Anti Affinity", "app, dcs")
    result = imported(
        *THREE, both, ruled("b", "e2"), ruled("c", "e1", "Affinity", "app"), drain="e1"
    )
    assert moves(result) == {"a": "e3", "c": "e3"}


def test_a_broken_rule_moves_nothing(imported):
    split = ruled("c", "e1", "Affinity", "app"), ruled("d", "e2", "Affinity", "app")
    result = imported(*THREE, ruled("a", "e1"), ruled("b", "e1"), *split)
    assert moves(result) == {} and list(attribute(result, "pinned")) == ["c", "d"]


@pytest.mark.parametrize(
    ("kinds", "names"),
    [("VM-Host", "site"), ("Anti Affinity", None), (None, "x"), ("Affinity", "licensed hosts")],
)
def test_a_rule_that_cannot_be_read_pins(imported, kinds, names):
    assert "DRS rule" in why_not(imported(*THREE, ruled("a", "e1", kinds, names), drain="e1"))


def test_a_partner_that_is_off_ties_nothing(imported):
    pair = ruled("a", "e1", "Affinity"), ruled("b", "e1", "Affinity", Powerstate="poweredOff")
    assert moves(imported(*THREE, *pair, drain="e1")) == {"a": "e2"}


def test_rules_of_one_name_in_two_clusters_are_two_groups(imported):
    other = [host(name, cluster="D") for name in "fg"] + [ruled(n, n, cluster="D") for n in "fg"]
    groups = attribute(imported(*THREE, ruled("a", "e1"), ruled("b", "e2"), *other), "apart")
    assert groups["a"] == groups["b"] != groups["f"] == groups["g"]


@pytest.mark.parametrize("secondary", ["db", "db (secondary)"])
def test_a_primary_does_not_join_its_secondary(imported, secondary):
    pair = (
        vm("db", FT_State="running", FT_Role=1),
        vm(secondary, "e2", FT_State="running", FT_Role=2),
    )
    assert moves(imported(*THREE, *pair, drain="e1")) == {"db": "e3"}
    assert "fault-tolerant pair db" in why_not(imported(*hosts("e1", "e2"), *pair, drain="e1"))


def test_half_a_pair_is_pinned(imported):
    result = imported(*THREE, vm("db", FT_State="running"), vm("web", FT_State="notConfigured"))
    assert list(attribute(result, "pinned")) == ["db"]
