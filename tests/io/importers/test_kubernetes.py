import json

import pytest

import bilevel_vnt as bv
from tests.support import EXPORTS

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def node(name, labels=(), allocatable=(), **spec):
    room = {"cpu": "4", "memory": "8Gi", **dict(allocatable)}
    return {
        "kind": "Node",
        "metadata": {"name": name, "labels": dict(labels)},
        "spec": spec,
        "status": {"allocatable": room},
    }


def container(cpu="0", memory="0", **more):
    return {"resources": {"requests": {"cpu": cpu, "memory": memory}}, **more}


def pod(name, on="a", owner="ReplicaSet", phase="Running", **spec):
    metadata = {
        "name": name,
        "namespace": "n",
        "labels": {"app": name[:3]},
        "ownerReferences": [{"kind": owner}],
    }
    spec = {"nodeName": on, "containers": [container("1", "1Gi")], **spec}
    return {"kind": "Pod", "metadata": metadata, "spec": spec, "status": {"phase": phase}}


@pytest.fixture
def imported(tmp_path):
    def read(*items, **options):
        (tmp_path / "all.json").write_text(json.dumps({"kind": "List", "items": items}))
        return bv.import_kubernetes(tmp_path / "all.json", **options)

    return read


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


def test_pod_affinity_becomes_groups_where_it_can(imported):
    def rule(kind, app, key="kubernetes.io/hostname"):
        return {
            kind: {REQUIRED: [{"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}}]}
        }

    pods = [
        pod(f"web{n}", on, affinity=rule("podAntiAffinity", "web")) for n, on in enumerate("ab")
    ]
    pods += [pod("api", affinity=rule("podAffinity", "sql")), pod("sql")]
    pods += [pod("far", affinity=rule("podAntiAffinity", "far", "zone"))]
    result = imported(node("a"), node("b"), *pods)
    web0, web1, api, sql, far = (vm.attributes for vm in result.instance.vms.values())
    assert web0 == web1 and list(web0) == ["apart"] and api == sql and list(api) == ["together"]
    assert far == {} and list(result.left_out_names.values()) == [["n/far"]]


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
