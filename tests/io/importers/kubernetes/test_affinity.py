import pytest

import bilevel_vnt as bv
from tests.io.importers.kubernetes.objects import (
    HOSTNAME,
    REQUIRED,
    ZONE,
    apart_from,
    app,
    container,
    filler,
    item,
    near,
    node,
    nodes,
    pod,
)
from tests.io.importers.outcomes import attribute, moves, planned, why_not


def replicas(on, key=HOSTNAME, name="db"):
    return [pod(f"{name}{n}", at, affinity=apart_from(name, key)) for n, at in enumerate(on)]


def listening(**port):
    return {"containers": [container(1, "1Gi", ports=[{"containerPort": 443, **port}])]}


PORT = listening(hostPort=443)
SIDECAR = container(restartPolicy="Always", ports=[{"hostPort": 443}])


@pytest.mark.parametrize(
    ("other", "target"),
    [
        (PORT, "c"),
        (PORT | {"owner": "DaemonSet"}, "c"),
        (listening() | {"hostNetwork": True}, "c"),
        (listening(hostPort=443, hostIP="10.0.0.1"), "c"),
        ({"initContainers": [SIDECAR]}, "c"),
        ({"initContainers": [SIDECAR | {"restartPolicy": None}]}, "b"),
        (listening(hostPort=443, protocol="UDP"), "b"),
        (listening(), "b"),
    ],
)
def test_two_pods_do_not_get_one_host_port(imported, other, target):
    items = *nodes("abc"), pod("p", **PORT), pod("q", "b", **other), filler("c")
    assert moves(imported(*items, drain="a")) == {"p": target}


def test_a_port_on_two_addresses_is_no_conflict(imported):
    pods = [
        pod(f"p{n}", on, **listening(hostPort=1, hostIP=f"10.0.0.{n}")) for n, on in enumerate("ab")
    ]
    assert moves(imported(*nodes("ab"), *pods, drain="a")) == {"p0": "b"}


@pytest.mark.parametrize("key", [ZONE, "example.com/feed"])
def test_anti_affinity_holds_over_any_key(imported, key):
    items = *nodes("abcd", key, "1221"), *replicas("ab", key), filler("d")
    assert moves(imported(*items, drain="a")) == {"db0": "d"}


@pytest.mark.parametrize("owner", ["ReplicaSet", "DaemonSet"])
def test_anti_affinity_binds_the_pod_that_it_selects_too(imported, owner):
    shy = pod("db", "b", owner, affinity=apart_from("web", ZONE))
    items = *nodes("abcd", values="1221"), pod("web0"), pod("web1"), shy, filler("d")
    assert moves(imported(*items, drain="a")) == {"web0": "d", "web1": "d"}


@pytest.mark.parametrize("key", [HOSTNAME, ZONE])
def test_broken_anti_affinity_binds_only_pods_that_move(imported, key):
    items = *nodes("abcde", values="12342"), *replicas("aab", key), filler("d"), filler("e")
    result = imported(*items)
    assert moves(result) == {} and "broken already" in result.left_out[0]
    targets = set(moves(imported(*items, drain="a")).values())
    assert len(targets) == 2 and targets <= set("cd" if key == ZONE else "cde")
    assert why_not(imported(*nodes("abc", values="122"), *replicas("aab", key), drain=["b", "c"]))


def test_two_groups_never_share_a_name(imported):
    def member(name, on, labels):
        terms = [
            {"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {key: "1"}}}
            for key in labels
        ]
        affinity = {"podAntiAffinity": {REQUIRED: terms}}
        return pod(name, on, affinity=affinity, metadata={"labels": dict.fromkeys(labels, "1")})

    pods = map(member, "pqrst", "abcbc", ["xy", "x", "x", "y", "y"])
    result = imported(*nodes("abc"), *pods)
    assert moves(result) == {} and len(set(attribute(result, "apart")["p"])) == 2


def test_a_rack_holds_as_many_rivals_as_it_has_nodes(imported):
    def drained(racks):
        items = *nodes("abcde", "rack", racks), *replicas("abc")
        return imported(*items, rack_label="rack", drain="A")

    assert moves(drained("ABBBB")) == {"db0": "B"} and why_not(drained("ABBAA"))


def test_a_key_that_divides_a_rack_pins(imported):
    racks = nodes("abc", "rack", "AAB")
    for own, zone in zip(racks, "122", strict=True):
        own["metadata"]["labels"][ZONE] = zone
    result = imported(*racks, *replicas("ac", ZONE), rack_label="rack")
    assert "divides a rack" in attribute(result, "pin_reason")["db0"]


@pytest.mark.parametrize(
    ("term", "namespaces", "target"),
    [
        ({}, [], "b"),
        ({"namespaces": ["other"]}, [], "c"),
        ({"namespaceSelector": {}}, [], "c"),
        ({"namespaceSelector": {"matchLabels": {"team": "x"}}}, [], "c"),
        ({"namespaceSelector": {"matchLabels": {"team": "x"}}}, [item("Namespace", "other")], "b"),
        ({"namespaces": ["other"], "matchLabelKeys": ["app"]}, [], "b"),
        ({"namespaces": ["other"], "mismatchLabelKeys": ["app"]}, [], "c"),
    ],
)
def test_a_term_selects_by_namespace_and_label_keys(imported, term, namespaces, target):
    pods = (
        pod("p", affinity=apart_from("q", **term)),
        pod("q", "b", metadata={"namespace": "other"}),
    )
    result = imported(*nodes("abc"), *pods, filler("c"), *namespaces, drain="a")
    assert moves(result) == {"p": target}


def test_two_large_sets_of_rivals_pin_the_smaller(imported):
    shy = [pod(f"db{n}", cpu=0, gib=0, affinity=apart_from("web")) for n in range(20)]
    result = imported(*nodes("abc"), *shy, *(pod(f"web{n}", "b", cpu=0, gib=0) for n in range(30)))
    assert len(attribute(result, "pinned")) == 20
    assert attribute(result, "banned_racks") == {f"web{n}": ["a"] for n in range(30)}


def test_affinity_to_pods_that_cannot_move_bans_the_other_zones(imported):
    pods = pod("agent", "b", "DaemonSet"), pod("probe", "b", affinity=near("agent", ZONE))
    assert attribute(imported(*nodes("abc", values="122"), *pods), "banned_racks") == {
        "probe": ["a"]
    }


def test_affinity_over_a_zone_takes_any_of_its_nodes(imported):
    pods = pod("db", cpu=3), pod("web", cpu=3, affinity=near("db", ZONE))
    large = node("a", {ZONE: "1"}, {"cpu": 8})
    assert set(moves(imported(large, *nodes("bc", values="11"), *pods, drain="a")).values()) == {
        *"bc"
    }


def test_a_pod_goes_to_any_of_the_pods_that_it_wants(imported):
    pods = pod("any", affinity=near("web")), pod("web1", "b", cpu=4), pod("web2", "c"), filler("c")
    assert moves(imported(*nodes("abcd"), *pods, drain="a")) == {"any": "c"}


def test_a_pod_is_left_without_its_affinity_only_where_a_drain_needs_that(imported):
    pods = pod("db"), pod("web", "b", affinity=near("db", ZONE))
    assert moves(imported(*nodes("abc", values="112"), *pods, filler("b"), drain="a")) == {
        "db": "b"
    }
    full = pod("full", "b", owner=None, cpu=3)
    assert moves(imported(*nodes("abc", values="112"), *pods, full, drain="a")) == {"db": "c"}
    hot = imported(*nodes("ab"), pod("db", gib=4), pod("web", gib=3, affinity=near("db")))
    assert moves(hot, bv.rebalance) == {}


@pytest.mark.parametrize("key", [HOSTNAME, ZONE])
def test_pods_that_want_each_other_move_in_one_step_or_are_blocked(imported, key):
    items = *nodes("abc", values="123"), *(pod(f"w{n}", affinity=near("w", key)) for n in range(2))
    (step,) = planned(imported(*items, drain="a")).pods[0].schedule.steps
    assert len(step) == 2 and step[0].target == step[1].target
    budget = item("PodDisruptionBudget", "w", selector=app("w"), maxUnavailable=1)
    schedule = planned(imported(*items, budget, drain="a")).pods[0].schedule
    assert (schedule.status, schedule.waiting) == ("blocked", ["n/w0", "n/w1"])
    assert "affinity of n/w0" in schedule.causes[0] and "budget of n/w" in schedule.causes[1]


def test_affinity_that_cannot_be_stated_pins_with_the_reason(imported):
    wanted = apart_from("db", kind="podAffinity", namespaceSelector={"matchLabels": {"a": "b"}})
    result = imported(*nodes("ab"), pod("web", affinity=wanted), pod("db"), drain="a")
    assert "namespaces that the export lacks" in why_not(result)
    pods = pod("web", affinity=near("db")), pod("db", "b")
    result = imported(*nodes("abc", "rack", "ABB"), *pods, rack_label="rack", drain="A")
    assert "divides a rack" in why_not(result)


def test_a_zone_that_a_rival_leaves_is_used_again(imported):
    rivals = replicas("ab", ZONE)
    rivals[0]["spec"]["nodeSelector"] = {HOSTNAME: "c"}
    plan = planned(imported(*nodes("abcd", values="1223"), *rivals, drain="a"))
    steps = [[(move.vm, move.target) for move in step] for step in plan.pods[0].schedule.steps]
    assert steps == [[("n/db1", "d")], [("n/db0", "c")]]
