from collections import Counter
from string import ascii_lowercase

import pytest

from tests.io.importers.kubernetes.objects import (
    HOSTNAME,
    ZONE,
    filler,
    node,
    nodes,
    pod,
    spread_of,
)
from tests.io.importers.outcomes import attribute, moves, why_not


def replicas(on, **constraint):
    return [pod(f"w{n}", at, cpu=0.1, **spread_of("w", **constraint)) for n, at in enumerate(on)]


def idle(on, **spec):
    return [pod(f"p{n}", at, cpu=0, gib=0, **spec) for n, at in enumerate(on)]


def test_the_skew_is_kept(imported):
    items = *nodes("abc", values="121"), filler("c")
    assert moves(imported(*items, *replicas("aabb"), drain="a")) == {"w0": "c", "w1": "c"}
    preferred = replicas("aabb", whenUnsatisfiable="ScheduleAnyway")
    assert moves(imported(*items, *preferred, drain="a")) == {"w0": "b", "w1": "b"}


def test_a_skew_that_is_too_high_binds_only_pods_that_move(imported):
    items = *nodes("abc", values="112"), *replicas("abbb"), filler("c")
    assert moves(imported(*items)) == {} and moves(imported(*items, drain="a")) == {"w0": "c"}


def test_a_drained_node_counts_as_empty_unless_taints_are_honoured(imported):
    assert "max_skew" in why_not(imported(*nodes("abc"), *replicas("abc", key=HOSTNAME), drain="a"))
    pods = replicas("abb", key=HOSTNAME, nodeTaintsPolicy="Honor")
    assert moves(imported(*nodes("abc"), *pods, filler("c"), drain="a")) == {"w0": "c"}


def test_too_few_domains_count_as_an_empty_one(imported):
    zones = nodes("abc", values="121")
    assert why_not(imported(*zones, *replicas("abbc", minDomains=3), drain="a"))
    assert moves(imported(*zones, *replicas("abbc", minDomains=2), drain="a")) == {"w0": "c"}


def test_only_the_nodes_that_the_pod_selects_count(imported):
    zones = nodes("abcd", values="1213")
    for own in zones[:3]:
        own["metadata"]["labels"]["pool"] = "web"
    pods = [
        pod(f"w{n}", on, nodeSelector={"pool": "web"}, **spread_of("w"))
        for n, on in enumerate("abbc")
    ]
    assert moves(imported(*zones, *pods, drain="a")) == {"w0": "c"}


def test_a_node_without_the_key_gets_no_replica(imported):
    result = imported(*nodes("ab", values="12"), node("c"), *replicas("a"))
    assert attribute(result, "banned_racks") == {"w0": ["c"]}


@pytest.mark.parametrize("owner", ["ReplicaSet", "DaemonSet"])
def test_a_spread_may_count_other_pods(imported, owner):
    pods = pod("p", **spread_of("w")), pod("w0", "b", owner), pod("w1", "b", owner), filler("c")
    assert moves(imported(*nodes("abc", values="123"), *pods, drain="a")) == {"p": "c"}


def test_only_the_arriving_pods_own_constraints_bind(imported):
    pods = pod("w0"), pod("w1", "b", **spread_of("w"))
    assert moves(imported(*nodes("ab", values="12"), *pods, drain="a")) == {"w0": "b"}


def test_only_the_zone_that_a_pod_arrives_in_is_tested(imported):
    racks = [*nodes("acd", values="123"), node("b", {ZONE: "1"}, {"cpu": "100m"})]
    assert moves(imported(*racks, *replicas("abccdddd", maxSkew=2), drain="a")) == {"w0": "c"}


@pytest.mark.parametrize("count", [12, 13, 26])
def test_any_number_of_domains_will_do(imported, count):
    names = ascii_lowercase[:count]
    pods = replicas(names * 2, key=HOSTNAME, maxSkew=3)
    assert len(set(moves(imported(*nodes(names), *pods, drain="a")).values())) == 2


@pytest.mark.parametrize(("on", "arrivals"), [("aaaaabcd", [1, 2, 2]), ("aaaabbbbbcc", [1, 3])])
def test_pods_without_requests_are_spread_by_number(imported, on, arrivals):
    targets = moves(imported(*nodes("abcd"), *idle(on), drain="a"))
    assert sorted(Counter(targets.values()).values()) == arrivals


def test_the_spread_by_number_yields_to_selectors_and_full_nodes(imported):
    picky = idle("aaaa", nodeSelector={HOSTNAME: "b"})
    assert set(moves(imported(*nodes("abc"), *picky, drain="a")).values()) == {"b"}
    small = [node(name, allocatable={"pods": n}) for name, n in zip("abc", "919", strict=True)]
    assert Counter(moves(imported(*small, *idle("aaaa"), drain="a")).values()) == {"b": 1, "c": 3}
