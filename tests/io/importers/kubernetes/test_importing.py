import json

import pytest
import yaml

import bilevel_vnt as bv
from tests.io.importers.kubernetes.objects import REQUIRED, container, node, nodes, pod
from tests.io.importers.outcomes import attribute, moves, why_not
from tests.support import EXPORTS

TERMINATING = {"deletionTimestamp": "2026-01-01T00:00:00Z"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[
            ("250m", 0.25),
            (2, 2),
            (0.5, 0.5),
            (".5", 0.5),
            ("+1.", 1),
            ("100u", 1e-4),
            ("5n", 5e-9),
        ],
        *[
            ("129e6", 129e6),
            ("1E3", 1e3),
            ("1e-1", 0.1),
            ("1E", 1e18),
            ("2k", 2e3),
            ("1.5G", 1.5e9),
        ],
        *[("1Ki", 1024), ("1.5Gi", 1.5 * 2**30), ("1Ei", 2**60)],
    ],
)
def test_every_spelling_of_a_quantity(imported, text, value):
    vm = imported(node("a"), pod("p", containers=[container(text, text)])).instance.vms["n/p"]
    assert (vm.cpu, vm.memory) == pytest.approx((value, value / 2**20))


def test_the_effective_request(imported):
    init = [
        container("5", "1Mi"),
        container("1", "10Mi", restartPolicy="Always"),
        container("1", "50Mi"),
    ]
    apps = [container("1", "20Mi"), {"resources": {"limits": {"cpu": "1"}}}]
    pods = [
        pod("p", containers=apps, initContainers=init, overhead={"cpu": "250m"}),
        pod("whole", resources={"requests": {"cpu": "3"}}),
    ]
    vms = imported(node("a"), *pods).instance.vms.values()
    assert [(vm.cpu, vm.memory) for vm in vms] == [(5.25, 60), (3, 1024)]


def test_what_is_left_out_is_reported(imported):
    pods = [pod("done", phase="Succeeded"), pod("waits", on=""), pod("lost", on="gone")]
    pods += [
        pod("logs", owner="DaemonSet"),
        pod("etcd", owner="Node"),
        pod("disk", volumes=[{"hostPath": {}}]),
    ]
    result = imported(node("a"), *pods, {"kind": "Service"})
    rack = result.instance.racks["a"]
    assert (list(result.instance.vms), rack.cpu, rack.memory, rack.optical) == (
        ["n/disk"],
        2,
        6144,
        False,
    )
    assert list(result.left_out_names.values()) == [
        ["1 Service"],
        ["n/done"],
        ["n/waits"],
        ["n/lost"],
        ["n/disk"],
    ]


def test_cordons_taints_selectors_and_affinity_ban_racks(imported):
    taint = {"key": "gpu", "value": "yes", "effect": "NoSchedule"}
    nodes = [node("a"), node("off", unschedulable=True), node("gpu", {"size": "9"}, taints=[taint])]
    nodes += [node("ssd", {"disk": "ssd"}, taints=[taint | {"effect": "PreferNoSchedule"}])]
    large = {
        "nodeSelectorTerms": [
            {"matchExpressions": [{"key": "size", "operator": "Gt", "values": ["5"]}]}
        ]
    }
    pods = [pod("plain"), pod("cordoned", "off"), pod("picky", nodeSelector={"disk": "ssd"})]
    pods += [pod("large", tolerations=[taint], affinity={"nodeAffinity": {REQUIRED: large}})]
    vms = imported(*nodes, *pods).instance.vms.values()
    assert [vm.attributes["banned_racks"] for vm in vms] == [
        ["off", "gpu"],
        ["gpu"],
        ["off", "gpu"],
        ["off", "ssd"],
    ]


def test_a_rack_label_pools_nodes_and_their_gpus(imported):
    nodes = [node(name, {"rack": "r"}, {"nvidia.com/gpu": "2"}) for name in "ab"] + [node("c")]
    training = pod("p", containers=[{"resources": {"limits": {"nvidia.com/gpu": 1}}}])
    instance = imported(*nodes, training, rack_label="rack").instance
    assert [(r.id, r.cpu, r.attributes["gpu"]) for r in instance.racks.values()] == [
        ("r", 8, 4),
        ("c", 4, 0),
    ]
    assert instance.vms["n/p"].attributes == {"gpu": 1}
    with pytest.raises(bv.InputError, match="did you mean 'rack'"):
        imported(*nodes, rack_label="rak")


def test_several_files_in_the_forms_of_the_api(tmp_path, imported):
    bare = {key: value for key, value in pod("p").items() if key != "kind"}
    documents = [
        node("a"),
        {"kind": "PodList", "items": [bare]},
        {"kind": "PodList", "items": None},
        [pod("q"), pod("p")],
    ]
    for number, document in enumerate(documents):
        (tmp_path / f"{number}.json").write_text(json.dumps(document))
    instance = bv.import_kubernetes(sorted(tmp_path.glob("*.json"))).instance
    assert instance.vms == imported(node("a"), pod("p"), pod("q")).instance.vms


@pytest.mark.parametrize("text", ["1GB", "-1", "1e999", "", True])
def test_a_fault_names_its_object(imported, text):
    with pytest.raises(bv.InputError, match=r"Pod 'n/p': .*quantity.*at spec.containers\[0\]"):
        imported(node("a"), pod("p", containers=[container(text)]))


def test_from_an_export_to_a_drained_node(cli, tmp_path):
    cluster, plan, after = (tmp_path / name for name in ("cluster.json", "plan.json", "next.json"))
    ran = cli(
        "import",
        "kubernetes",
        EXPORTS / "kubernetes.json",
        "-o",
        cluster,
        "--drain",
        "node-1",
        "--json",
    )
    assert json.loads(ran.stdout)["next"].startswith(f"bilevel-vnt solve {cluster} --model auto")
    assert cli("solve", cluster, "--model", "auto", "-o", plan).returncode == 0
    assert cli("check", cluster, plan, "--model", "auto").returncode == 0
    assert cli("apply", cluster, plan, "-o", after).returncode == 0
    racks = {name: vm.rack for name, vm in bv.load(after).vms.items()}
    assert (
        set(racks.values()) == {"node-2", "node-3"} and racks["shop/web-1"] != racks["shop/web-2"]
    )


def holding(cpu, **status):
    held = {"cpu": cpu, "memory": "1Gi"}
    own = {"name": "c", "allocatedResources": held, "resources": {"requests": held}}
    return {"containerStatuses": [own], **status}


def test_a_pod_holds_its_old_size_until_a_resize_is_done(imported):
    shrinking = pod("db", "b", cpu=1, status=holding("3"))
    result = imported(*nodes("ab"), pod("web", cpu=2), shrinking, drain="a")
    assert result.instance.vms["n/db"].cpu == 3 and "CPU" in why_not(result)


@pytest.mark.parametrize(
    ("status", "cpu"),
    [
        ({"conditions": [{"type": "PodResizePending", "reason": "Infeasible"}]}, 2),
        ({"resize": "Infeasible"}, 2),
        ({"conditions": [{"type": "PodResizePending", "reason": "Deferred"}]}, 16),
    ],
)
def test_only_a_refused_resize_does_not_count(imported, status, cpu):
    result = imported(node("a"), pod("db", cpu=16, status=holding("2", **status)))
    assert result.instance.vms["n/db"].cpu == cpu
    assert cpu > 4 or moves(result) == {}


def test_a_terminating_pod_holds_its_room_and_is_not_moved(imported):
    pods = pod("old", cpu=3, metadata=TERMINATING), pod("new", "b", cpu=3)
    assert moves(imported(*nodes("ab"), *pods, drain="a")) == {}
    assert "CPU" in why_not(imported(*nodes("ab"), *pods, drain="b"))


@pytest.mark.parametrize(("operator", "target"), [("Gt", "d"), ("Lt", "b"), ("Equal", "c")])
def test_a_numeric_toleration_compares(imported, operator, target):
    tainted = [
        node(name, taints=[{"key": "sla", "value": value, "effect": "NoSchedule"}])
        for name, value in zip("bcde", ("90", "950", "1000", "high"), strict=True)
    ]
    own = pod("p", tolerations=[{"key": "sla", "operator": operator, "value": "950"}])
    assert moves(imported(node("a"), *tainted, own, drain="a")) == {"p": target}


def test_a_node_that_is_not_ready_gets_no_pod(imported):
    lost = node("b")
    lost["status"]["conditions"] = [{"type": "Ready", "status": "Unknown"}]
    assert "unreachable (b)" in why_not(imported(node("a"), lost, pod("p"), drain="a"))


def test_a_pod_does_not_return_to_a_cordoned_node(imported):
    result = imported(node("a", unschedulable=True), node("b"), pod("p"))
    assert moves(result) == {}
    later = result.instance.replace(vms={"n/p": {"rack": "b"}}, racks={"b": {"cpu": 0.5}})
    assert bv.solve(later, customize="auto").status == "infeasible"


@pytest.mark.parametrize(
    "closed", [{"unschedulable": True}, {"taints": [{"key": "gpu", "effect": "NoSchedule"}]}]
)
def test_a_rack_does_not_offer_the_room_of_a_node_that_takes_no_pods(imported, closed):
    racks = *nodes("ab", "rack", "AB"), node("c", {"rack": "B"}, **closed)

    def drained(*pods):
        return imported(*racks, pod("web", cpu=2), *pods, rack_label="rack", drain="A")

    assert why_not(drained(pod("full", "b", cpu=4)))
    result = drained(pod("half", "b", cpu=2), pod("stays", "c", cpu=3))
    assert moves(result) == {"web": "B"} and list(attribute(result, "pinned")) == ["stays"]


def test_a_rack_takes_a_pod_only_if_a_suitable_node_has_room(imported):
    racks = node("a", {"rack": "A"}), node("b", {"rack": "B", "ssd": "1"}), node("c", {"rack": "B"})
    pods = pod("db", cpu=2, nodeSelector={"ssd": "1"}), pod("full", "b", cpu=3)
    assert "no host with room" in why_not(imported(*racks, *pods, rack_label="rack", drain="A"))


def test_a_node_keeps_the_pods_of_a_failed_device(imported):
    training = pod("p", containers=[{"resources": {"limits": {"nvidia.com/gpu": 1}}}])
    assert moves(imported(node("a", allocatable={"nvidia.com/gpu": "0"}), training)) == {}


@pytest.mark.parametrize("as_list", [True, False])
def test_yaml_reads_like_json(imported, tmp_path, as_list):
    labels = {"sign": "=", "day": "2026-01-01"}
    items = [node("a", labels), pod("p", nodeSelector=labels), pod("old", metadata=TERMINATING)]
    text = yaml.safe_dump_all([{"kind": "List", "items": items}] if as_list else items)
    (tmp_path / "all.yaml").write_text(
        text.replace("'=", "=").replace("='", "=").replace("'2026-01-01'", "2026-01-01")
    )
    assert bv.import_kubernetes(tmp_path / "all.yaml").instance == imported(*items).instance


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: List\nitems: [\n", "line 3: not valid YAML"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: !!int x", "not valid YAML"),
        ("NAME READY\nweb 1/1", "not the output of: kubectl get nodes,pods,pv,pvc,pdb"),
        ("a: " + "[" * 1000, "nest"),
        ("a: &a [*a]", "contains itself"),
        (
            "a0: &a0 [1]" + "".join(f"\na{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(40)),
            "aliases",
        ),
    ],
    ids=range(7),
)
def test_bad_yaml_is_refused(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(bv.InputError, match=message):
        bv.import_kubernetes(tmp_path / "bad.yaml")


def test_the_instance_keeps_the_account_in_any_format(imported, tmp_path):
    jobs = [pod(f"{'job' * 30}{number}", phase="Succeeded") for number in range(400)]
    result = imported(node("a"), pod("bare", owner=None), *jobs)
    bv.save(result.instance, tmp_path / "cluster.xlsx")
    kept = bv.load(tmp_path / "cluster.xlsx").attributes
    parts = [kept[key] for key in ("import_left_out", "import_left_out_2")]
    assert sum(len(part["Pods that have finished"]) for part in parts) == 400
    assert kept["level"] is True and kept["import_assumed"] == result.assumed
    pinned, left_out, assumed = kept["import_notes"]
    assert "no controller" in pinned and "399 more" in left_out and "10 Gbit/s" in assumed
    assert any("kubectl get nodes,pods,pv,pvc,pdb" in sentence for sentence in result.assumed)
