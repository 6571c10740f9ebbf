import copy
import json
import subprocess
import sys
from collections import Counter
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.text import figure
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.diagnosis import spreading
from bilevel_vnt.diagnosis.conflict import conflict
from bilevel_vnt.diagnosis.deletion_filter import deletion_filter
from bilevel_vnt.diagnosis.diagnose import diagnose
from bilevel_vnt.diagnosis.extra_capacity import grown
from bilevel_vnt.diagnosis.simple_causes import plainly_infeasible
from bilevel_vnt.diagnosis.system import packing
from bilevel_vnt.model.recipe import Recipe
from tests import brute_force
from tests.support import FEASIBLE, ROOT, SHOP, case, document

NO_ROOM = ROOT / "instances" / "no-room.json"


@pytest.fixture
def load(tmp_path):
    def from_document(content):
        (tmp_path / "pod.json").write_text(json.dumps(content))
        return bv.load(tmp_path / "pod.json")

    return from_document


def explain(pod, rules=(), *, seconds=None, model=None, formulation="compact"):
    return diagnose(
        Task(pod, SolveOptions(Recipe.of(formulation, rules)), Clock(seconds), model=model)
    )


def text(diagnosis):
    return " ".join(diagnosis.causes)


def pod_of(racks, vms, links=()):
    """Racks and VMs as (cpu, memory); every VM starts on the first rack."""
    return {
        "rack_defaults": {"io": 100, "eps": 100},
        "racks": [{"id": f"r{n}", "cpu": c, "memory": m} for n, (c, m) in enumerate(racks)],
        "vms": [
            {"id": f"v{n}", "rack": "r0", "cpu": c, "memory": m} for n, (c, m) in enumerate(vms)
        ],
        "links": [{"source": s, "target": t, "bandwidth": b} for s, t, b in links],
    }


def typed_in(content, extra, short=None):
    """The document with the amounts added as they are printed; the entry `short` gets 1% less."""
    content = copy.deepcopy(content)
    for rack in content["racks"]:
        for field, amount in extra.get(rack["id"], {}).items():
            printed = float(figure(amount).replace(",", ""))
            before = (content.get("rack_defaults", {}) | rack)[field]
            rack[field] = before + printed * (0.99 if short == (rack["id"], field) else 1)
    return content


def assert_just_enough(content, extra, has_plan):
    assert has_plan(typed_in(content, extra))
    for rack, fields in extra.items():
        for field in fields:
            assert not has_plan(typed_in(content, extra, short=(rack, field)))


def packs(content):
    return next(brute_force.states(content), None) is not None


def loads_of(content, place):
    load = Counter()
    for vm in content["vms"]:
        for field in ("cpu", "memory"):
            load[place[vm["id"]], field, ""] += vm[field]
    for link, end in product(content["links"], ("source", "target")):
        load[place[link[end]], "io", end] += link["bandwidth"]
    return load


def measure(content, extra):
    racks = [content.get("rack_defaults", {}) | rack for rack in content["racks"]]
    return sum(
        amount * len(racks) / sum(rack[field] for rack in racks)
        for fields in extra.values()
        for field, amount in fields.items()
    )


def least_measure(content):
    racks = {r["id"]: content.get("rack_defaults", {}) | r for r in content["racks"]}
    vms, measures = [vm["id"] for vm in content["vms"]], []
    for targets in product(racks, repeat=len(vms)):
        extra = {rack: Counter() for rack in racks}
        for (rack, field, _), x in loads_of(content, dict(zip(vms, targets, strict=True))).items():
            extra[rack][field] = max(extra[rack][field], x - racks[rack][field])
        measures.append(measure(content, extra))
    return min(measures)


def tight_document(seed):
    content = brute_force.random_document(seed, racks=3, vms=5)
    for rack in content["racks"]:
        for field, share in (("cpu", 0.63), ("memory", 0.57), ("io", 0.31)):
            rack[field] *= share
    return content


TIGHT = [content for content in map(tight_document, range(30)) if not packs(content)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            pod_of([(10, 64), (10, 32)], [(1, 70), (1, 1)]),
            "VM v0 fits no rack: it needs 70 of memory, and no rack has more than 64.",
        ),
        (
            pod_of([(10, 64), (20, 32)], [(15, 40)]),
            "VM v0 fits no rack: it needs 15 of CPU and 40 of memory, and no rack has all of that.",
        ),
        (
            pod_of([(10, 64), (10, 64)], [(8, 1), (8, 1), (7, 1)]),
            "The VMs need 23 of CPU in all, and the racks have 20: 3 too little.",
        ),
        (
            pod_of([(9, 9)] * 3, [(1, 1)] * 3, [("v0", "v2", 60), ("v1", "v2", 60)]),
            "VM v2 fits no rack: it needs 120 of incoming I/O, and no rack has more than 100.",
        ),
    ],
)
def test_plain_causes_need_no_time(load, content, cause):
    assert plainly_infeasible(load(content))
    diagnosis = explain(load(content), seconds=0)
    assert diagnosis.causes == [cause]
    assert packs(typed_in(content, diagnosis.extra_capacity))
    assert explain(load(content), lambda model: None, seconds=0).causes[0] == cause


def test_nothing_that_has_a_plan_is_plainly_infeasible(load):
    assert not any(plainly_infeasible(case(name)) for name in FEASIBLE)
    assert not plainly_infeasible(load(pod_of([(0.3, 1)], [(0.1, 0), (0.2, 0)])))
    assert plainly_infeasible(load(pod_of([(0.3, 1)], [(0.1, 0), (0.2 + 1e-8, 0)])))


def test_one_io_serves_both_directions():
    diagnosis = explain(case("infeasible-02"))
    assert "p0n1v2 fits no rack: it needs 4,420 of outgoing I/O" in text(diagnosis)
    assert list(diagnosis.extra_capacity.values()) == [{"io": 420}]
    assert diagnosis.extra_capacity_proven


def test_the_shipped_example():
    diagnosis = explain(bv.load(NO_ROOM))
    assert diagnosis.causes[1:] == [
        "A rack must be found for orders (memory 192), users (memory 144), stock (memory 160) "
        "and search (memory 136).",
        "The memory load must stay within the capacity of r1 (256), r2 (256) and r3 (256).",
    ]
    assert list(diagnosis.extra_capacity.values()) == [{"memory": 24}]
    assert diagnosis.extra_capacity_proven


@pytest.mark.parametrize(
    "content",
    [document("infeasible-01"), *TIGHT],
    ids=lambda c: c["name"],
)
def test_extra_capacity_is_the_least(load, content):
    diagnosis = explain(load(content))
    assert diagnosis.extra_capacity_proven
    assert measure(content, diagnosis.extra_capacity) == pytest.approx(least_measure(content), 2e-5)
    assert_just_enough(content, diagnosis.extra_capacity, packs)
    assert spreading.lower_bound(load(content)) <= least_measure(content) * (1 + 1e-9)


@pytest.mark.parametrize("factor", [2**30, 1e-7 / 3, 1234.56789])
def test_units_do_not_matter(load, factor):
    content = json.loads(NO_ROOM.read_text())
    for record in (content["rack_defaults"], *content["vms"]):
        record["memory"] *= factor
    extra = explain(load(content)).extra_capacity
    assert list(extra.values()) == [{"memory": pytest.approx(24 * factor, rel=1e-5)}]
    assert_just_enough(content, extra, packs)


def test_a_resource_that_no_rack_has(load):
    diagnosis = explain(load(pod_of([(9, 0), (9, 0)], [(1, 0.1), (1, 0.2)])))
    assert sum(each["memory"] for each in diagnosis.extra_capacity.values()) == pytest.approx(0.3)
    assert diagnosis.extra_capacity_proven


@pytest.mark.parametrize("content", TIGHT[:10], ids=lambda c: c["name"])
def test_conflicts_are_irreducible(load, content):
    pod = load(content)
    c, system = pod.columns, packing(pod)
    rows, irreducible = conflict(system, Task(pod, SolveOptions(), Clock()).backend, Clock())

    def can_hold(conditions):
        vms = [c.vm_index[each.subject] for each in conditions if each.family == "one_rack"]
        capacity = np.full(c.capacity.shape, np.inf)
        for each in conditions:
            if each.family == "capacity":
                at = (
                    c.rack_index[each.subject],
                    ("cpu", "memory", "io_out", "io_in").index(each.resource),
                )
                capacity[at] = c.capacity[at]
        return any(
            (np.eye(3)[list(racks)].T @ c.demand[vms] <= capacity).all()
            for racks in product(range(3), repeat=len(vms))
        )

    assert irreducible
    assert not can_hold([system.conditions[row] for row in rows])
    for dropped in rows:
        assert can_hold([system.conditions[row] for row in rows if row != dropped])


@pytest.mark.real_clock
def test_narrowing_claims_no_more_than_it_knows():
    def has_both(items):
        return {3, 11} <= set(items)

    groups = [range(8), range(8, 16)]
    assert deletion_filter(groups, has_both, Clock()) == ([3, 11], True)
    assert deletion_filter(groups, lambda items: has_both(items) or None, Clock()) == (
        [3, 11],
        False,
    )
    assert deletion_filter(groups, has_both, Clock(0)) == (list(range(16)), False)


def test_the_unchanged_model_needs_no_pyomo():
    script = (
        "import sys, bilevel_vnt as bv\n"
        "from bilevel_vnt.diagnosis.diagnose import diagnose\n"
        "from bilevel_vnt.bilevel.task import Clock, SolveOptions, Task\n"
        f"found = diagnose(Task(bv.load({str(NO_ROOM)!r}), SolveOptions(), Clock()))\n"
        "assert found.extra_capacity_proven and 'pyomo' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_large_pod():
    pod = bv.generate(128, pods=1)
    c = pod.columns
    extra = np.zeros((len(c.rack_ids), 3))
    extra[:, 0] = 0.99 * c.cpu.sum() / len(c.rack_ids) - c.capacity[:, 0]
    crowded = grown(pod, extra)
    diagnosis = explain(crowded)
    assert "of CPU in all" in text(diagnosis)
    added = sum(each.get("cpu", 0) for each in diagnosis.extra_capacity.values())
    assert added == pytest.approx(0.01 * c.cpu.sum(), rel=0.1)


# Changed models, on the shop: r1 holds web, api and db, with 110 of its 100 CPU.


def pin_r1(model):
    for vm in ("web", "api", "db"):
        model.stays[vm].fix(1)
    model.stays["train"].fix(1)


def apart_and_together(model):
    f = model.follower
    f.apart = pyo.Constraint(
        model.racks, rule=lambda f, r: f.place["web", r] + f.place["db", r] <= 1
    )
    f.on_r3 = pyo.Constraint(expr=f.place["web", "r3"] + f.place["db", "r3"] == 2)
    f.harmless = pyo.Constraint(expr=f.place["train", "r1"] == 0)


def headroom(model):
    racks = model.instance.racks
    model.follower.headroom = pyo.Constraint(
        model.racks, rule=lambda f, r: f.load[r, "cpu"] <= 0.6 * racks[r].cpu
    )


def pinned_and_cool(model):
    pin_r1(model)
    model.follower.hot["r1", "it"].setub(0)


def leader_wants_a_bad_reply(model):
    model.unneeded = pyo.Constraint(expr=model.follower.latency <= 1000)
    model.few = pyo.Constraint(expr=model.migrations <= 1)
    model.odd_circuit = pyo.Constraint(expr=model.follower.circuit["r1", "r4"] == 1)


def solvable_with(load, rules):
    return lambda content: bv.solve(load(content), "exact", customize=rules).status == "optimal"


@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("as_object", [False, True])
def test_fixed_variables_are_named(load, formulation, as_object):
    shop = bv.load(SHOP)
    if as_object:
        model = bv.build_model(shop, formulation=formulation, customize=pin_r1)
        diagnosis = explain(shop, model=model, formulation=formulation)
        assert model.stays["web"].fixed and model.follower.capacity["r1", "cpu"].active
    else:
        diagnosis = explain(shop, pin_r1, formulation=formulation)
    assert diagnosis.causes[1:] == [
        "Your model fixes stays[web] at 1, stays[api] at 1 and stays[db] at 1.",
        "The CPU load must stay within the capacity of r1 (100).",
    ]
    assert diagnosis.extra_capacity == {"r1": {"cpu": 10}}
    assert diagnosis.extra_capacity_proven


def test_rules_that_no_capacity_reconciles():
    diagnosis = explain(bv.load(SHOP), apart_and_together)
    assert diagnosis.causes[1:] == [
        "Your rule follower.apart must hold at [r3].",
        "Your rule follower.on_r3 must hold.",
        "No extra capacity would help.",
    ]
    assert diagnosis.extra_capacity is None


@pytest.mark.parametrize("rules", [headroom, pinned_and_cool])
@pytest.mark.slow
def test_rules_that_depend_on_the_capacities(load, rules):
    diagnosis = explain(bv.load(SHOP), rules)
    assert not diagnosis.extra_capacity_proven
    content = json.loads(SHOP.read_text())
    assert_just_enough(content, diagnosis.extra_capacity, solvable_with(load, rules))


def test_a_leaders_rule_that_no_best_reply_keeps():
    shop = bv.load(SHOP)
    assert bv.solve(shop, "exact", customize=leader_wants_a_bad_reply).status == "infeasible"
    cause = explain(shop, leader_wants_a_bad_reply).causes[0]
    assert "no best reply" in cause and "odd_circuit" in cause and "unneeded" not in cause


def test_a_latency_limit_on_the_leader(load):
    def quick(model):
        model.quick = pyo.Constraint(expr=model.follower.latency <= 1)

    diagnosis = bv.solve(bv.load(SHOP), "exact", customize=quick).pods[0].diagnosis
    assert "Your rule quick must hold." in diagnosis.causes
    assert "The latency covers the time to send the VMs that leave r1 and r2." in diagnosis.causes
    assert (diagnosis.extra_capacity, diagnosis.extra_capacity_proven) == ({"r1": {"cpu": 4}}, True)
    content = json.loads(SHOP.read_text())
    assert_just_enough(content, diagnosis.extra_capacity, solvable_with(load, quick))


def test_lifted_capacities_are_not_blamed(load):
    def lifted_but_contradictory(model):
        model.follower.capacity.deactivate()
        model.remaining_it.deactivate()
        model.none_move = pyo.Constraint(expr=model.migrations <= 0)
        model.stays["v0"].fix(0)

    pod = load(pod_of([(10, 64), (10, 64)], [(30, 1), (1, 1)]))
    assert explain(pod, lifted_but_contradictory).causes[1:] == [
        "Your rule none_move must hold.",
        "Your model fixes stays[v0] at 0.",
        "No extra capacity would help.",
    ]


def test_pins_on_a_pod_too_large_for_the_whole_model():
    pod = case("fat-tree-32")
    rack = pod.columns.rack_ids[evaluate(pod, current_state(pod)).overloaded.any(axis=1).argmax()]

    def pin_the_rack(model):
        for vm in model.instance.vms.values():
            if vm.rack == rack:
                model.stays[vm.id].fix(1)

    cause = text(explain(pod, pin_the_rack))
    assert "Your model fixes" in cause and f"capacity of {rack} (" in cause
