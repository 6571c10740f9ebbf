"""Instances and plans for the report's tests, made without a solver."""

import json

import msgspec
import numpy as np

import bilevel_vnt as bv
from bilevel_vnt.data.assembly import combine, describe
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.plan import Diagnosis
from tests.support import SHOP

MOVES = {"web": "r3", "store": "r4"}  # with these circuits, the optimum of shop.json
CIRCUITS = [("r1", "r3"), ("r2", "r4")]
ODD_NAMES = {
    "shop": "</title><b>name</b>",
    "r1": "</script><!--<script>",
    "r2": "__proto__",
    "r3": "מדף 3 & #rack=+%41",
    "r4": "[bold red]r4[/] " + "long" * 60,
    "web": "<img src=x onerror=\"document.title='ran'\">",
    "store": '=1+1,"quoted"\x1b[2J\u202egpj\n{{ 7 * 7 }}',
    "analytics": "@SUM(A1)",
}


def shop_document(rename=lambda name: name):
    def renamed(value):
        if isinstance(value, dict):
            return {key: renamed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [renamed(item) for item in value]
        return rename(value) if isinstance(value, str) else value

    document = json.loads(SHOP.read_text())
    return renamed({k: v for k, v in document.items() if k not in ("format", "attributes")})


def instance_of(document):
    return bv.from_records(**{key: value for key, value in document.items() if key != "version"})


def pod_plan(pod, moves, circuits):
    c = pod.columns
    rack_of = c.home.copy()
    for vm, rack in moves.items():
        rack_of[c.vm_index[vm]] = c.rack_index[rack]
    pairs = np.array([[c.rack_index[rack] for rack in pair] for pair in circuits], np.int64)
    return describe(pod, Remapping(rack_of, Pairing.of(pairs, len(c.rack_ids))), "by-hand")


def plan_of(instance, *pods):
    return combine(instance.name, "by-hand", list(pods), 0.5)


def shop_pod_plan(pod, rename):
    moves = {rename(vm): rename(rack) for vm, rack in MOVES.items()}
    return pod_plan(pod, moves, [tuple(map(rename, pair)) for pair in CIRCUITS])


def shop(rename=lambda name: name):
    instance = instance_of(shop_document(rename))
    return instance, plan_of(instance, shop_pod_plan(instance, rename))


def odd_shop():
    instance, plan = shop(lambda name: ODD_NAMES.get(name, name))
    plan.pods[0].notes = [ODD_NAMES["web"], ODD_NAMES["store"]]
    plan.options = {ODD_NAMES["web"]: ODD_NAMES["r1"]}
    return instance, plan


def shops(*names, stuck=(), status=bv.Status.INFEASIBLE):
    """A copy of the shop in each pod. In those that are stuck, the database fits no rack."""

    def prefixed(position):
        return lambda name: f"p{position}-{name}"

    whole = shop_document() | {"name": "shops", "racks": [], "vms": [], "links": [], "circuits": []}
    for position, name in enumerate(names):
        part = shop_document(prefixed(position))
        for rack in part["racks"]:
            rack["pod"] = name
        if name in stuck:
            part["vms"][2]["cpu"] = 144
        for table in ("racks", "vms", "links", "circuits"):
            whole[table] += part[table]
    instance, plans = instance_of(whole), []
    for position, (name, pod) in enumerate(instance.pods.items()):
        if name not in stuck:
            plans.append(shop_pod_plan(pod, prefixed(position)))
            continue
        plans.append(describe(pod, None, "by-hand"))
        plans[-1].status = status
        if status is bv.Status.INFEASIBLE:
            extra = {f"p{position}-r1": {"cpu": 44.0}}
            plans[-1].diagnosis = Diagnosis([f"VM p{position}-db fits no rack."], extra, True)
    return instance, plan_of(instance, *plans)


def bare(plan):
    """The plan as another tool would write it, without `pods`."""
    fields = ("instance", "strategy", "status", "latency", "hotspots", "migrations", "circuits")
    document = plan.to_dict()
    return msgspec.convert({field: document[field] for field in fields}, bv.Plan)


def saved(folder, instance, plan):
    paths = folder / "instance.json", folder / "plan.json"
    bv.save(instance, paths[0])
    plan.save(paths[1])
    return paths


def datacenter(pods, racks, moves):
    """Random fractional demands, which compress worst, and `moves` migrations in each pod."""
    random = np.random.default_rng(0)
    places = [(pod, rack) for pod in range(pods) for rack in range(racks)]
    vms = [
        {
            "id": f"vm-{pod}-{rack}-{k}",
            "rack": f"rack-{pod}-{rack}",
            "cpu": random.uniform(20, 40),
            "memory": random.uniform(20, 40),
        }
        for pod, rack in places
        for k in range(2)
    ]
    links = [
        (f"vm-{pod}-{rack}-0", f"vm-{pod}-{(rack + 3) % racks}-1", random.uniform(10, 90))
        for pod, rack in places
    ]
    instance = bv.from_records(
        [{"id": f"rack-{pod}-{rack}", "pod": f"pod-{pod}"} for pod, rack in places],
        vms,
        links,
        circuits=[(f"rack-{pod}-{rack}", f"rack-{pod}-{rack + 1}") for pod, rack in places[::2]],
        rack_defaults={"cpu": 120, "memory": 120, "io": 200, "eps": 100},
        name="datacenter",
    )
    plans = [
        pod_plan(
            pod,
            {f"vm-{p}-{rack}-0": f"rack-{p}-{racks - 1 - rack}" for rack in range(moves)},
            random.permutation(pod.columns.rack_ids).reshape(-1, 2),
        )
        for p, pod in enumerate(instance.pods.values())
    ]
    return instance, plan_of(instance, *plans)
