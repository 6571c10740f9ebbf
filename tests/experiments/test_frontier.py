import json
import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock, stopping_on
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.driver import solving
from bilevel_vnt.experiments.frontier import combining
from bilevel_vnt.experiments.frontier import exploring as pod
from bilevel_vnt.heuristics.cooling import cooler_remappings
from bilevel_vnt.size_limits import LIMITS
from tests import brute_force
from tests.support import (
    EXPECTED,
    FEASIBLE,
    ROOT,
    SHOP,
    case,
    case_path,
    document,
    loose_budget,
    slow_among,
)


@pytest.fixture
def load(tmp_path):
    def from_document(content):
        (tmp_path / "instance.json").write_text(json.dumps(content))
        return bv.load(tmp_path / "instance.json")

    return from_document


def pairs(frontier):
    return [{"latency": p.latency, "hotspots": p.hotspots} for p in frontier.points]


def published(name):
    return [pytest.approx(point, rel=1e-6) for point in EXPECTED[name]["frontier"]]


def triples(frontier):
    return [(pytest.approx(p.latency), p.hotspots, len(p.migrations)) for p in frontier.points]


def figures_of(content, rule=lambda state: True, **options):
    states = filter(rule, brute_force.states(content, **options))
    return {(round(state.latency, 9), state.hotspots, len(state.moved)) for state in states}


def non_dominated(figures):
    points = []
    for latency, hotspots, migrations in sorted(figures):
        if not points or hotspots < points[-1][1]:
            points.append((latency, hotspots, migrations))
    return points


def assert_checked(instance, frontier, **options):
    for point in frontier.points:
        assert bv.check(instance, point, **options) == []
        assert {point.status, *(each.status for each in point.pods)} == {"feasible"}


@pytest.mark.parametrize(
    "name", slow_among(EXPECTED, [n for n in EXPECTED if n.startswith(("dense", "plain"))])
)
@pytest.mark.sampled("name")
def test_the_known_frontiers(name):
    frontier = bv.frontier(case(name), time_limit=1e6)
    assert frontier.complete
    if name not in FEASIBLE:
        assert (frontier.status, frontier.points) == ("infeasible", [])
        return
    assert pairs(frontier) == published(name)
    assert frontier.ties_proven and all(proof.non_dominated for proof in frontier.proofs)
    assert frontier.hotspots_bound == frontier.points[-1].hotspots
    assert frontier.bilevel.latency == pytest.approx(EXPECTED[name]["optimistic"]["latency"])
    assert_checked(case(name), frontier)


@pytest.mark.parametrize("name", ["at-the-limit", "conflict-02", "odd-01"])
def test_memory_in_bytes(load, name):
    content = document(name)
    for record in (content.get("rack_defaults", {}), *content["racks"], *content["vms"]):
        if "rack" in record:
            record.setdefault("size", record["memory"])
        if "memory" in record:
            record["memory"] *= 2**30
    assert pairs(bv.frontier(load(content), time_limit=1e6)) == published(name)


@pytest.mark.parametrize(
    "options", [{"formulation": "paper"}, {"backend": "scip"}], ids=["paper", "scip"]
)
def test_other_formulations_and_back_ends(options):
    frontier = bv.frontier(case("conflict-01"), time_limit=1e6, **options)
    assert frontier.complete and pairs(frontier) == published("conflict-01")


@pytest.mark.parametrize("seed", range(8))
def test_random_pods_with_fewest_migrations_and_circuits_kept(load, seed):
    content = brute_force.random_document(seed, vms=4)
    frontier = bv.frontier(load(content), time_limit=1e6)
    assert triples(frontier) == non_dominated(figures_of(content))

    def kept(partner):
        return sum(partner.get(rack) == other for rack, other in content["circuits"])

    for point, figures in zip(frontier.points, triples(frontier), strict=True):
        equals = [
            s
            for s in brute_force.states(content)
            if figures == (s.latency, s.hotspots, len(s.moved))
        ]
        partner = dict(point.circuits) | {other: rack for rack, other in point.circuits}
        assert kept(partner) == max(kept(state.partner) for state in equals)


def with_rules(model):
    f = model.follower
    f.apart = pyo.Constraint(
        model.racks, rule=lambda f, r: f.place["v0", r] + f.place["v1", r] <= 1
    )
    model.no_circuit = pyo.Constraint(expr=f.circuit["r0", "r1"] == 0)
    model.stays["v2"].fix(1)


def keeps_the_rules(state):
    apart = state.place["v0"] != state.place["v1"]
    return apart and state.partner.get("r0") != "r1" and "v2" not in state.moved


def with_other_measures(model):
    f = model.follower
    f.uplink_hotspot.deactivate()
    f.receiving_time.deactivate()
    f.slow = pyo.Constraint(expr=f.latency >= 7 * model.migrations)
    f.objective.deactivate()
    f.odd_aim = pyo.Objective(expr=f.circuit["r0", "r2"], sense=pyo.maximize)


def without_capacities(model):
    for family in (model.follower.capacity, model.remaining_it, model.remaining_io):
        family.deactivate()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("change", "reference"),
    [
        (with_rules, {"rule": keeps_the_rules}),
        (with_other_measures, {}),
        (without_capacities, {"capacities": False}),
    ],
    ids=["rules", "other measures", "no capacities"],
)
def test_changed_models(load, seed, change, reference):
    content = brute_force.random_document(seed, racks=4, vms=4)
    instance = load(content)
    if seed == 0:
        frontier = bv.frontier(bv.build_model(instance, customize=change), time_limit=1e6)
    else:
        frontier = bv.frontier(instance, customize=change, time_limit=1e6)
    assert frontier.complete
    assert triples(frontier) == non_dominated(figures_of(content, **reference))
    assert_checked(instance, frontier, customize=change)
    assert bool(frontier.points) == ("do not change the axes" in " ".join(frontier.notes))


def test_there_can_be_points_without_a_bilevel_plan():
    def unwanted_circuit(model):
        model.few = pyo.Constraint(expr=model.migrations <= 1)
        model.odd = pyo.Constraint(expr=model.follower.circuit["r1", "r4"] == 1)

    frontier = bv.frontier(bv.load(SHOP), customize=unwanted_circuit, time_limit=1e6)
    assert (frontier.status, frontier.bilevel.status) == ("feasible", "infeasible")
    assert all(("r1", "r4") in point.circuits for point in frontier.points)


def side_by_side(contents):
    whole = {"racks": [], "vms": [], "links": [], "circuits": []}
    for number, content in enumerate(contents):
        content["thresholds"] = {}
        text = json.dumps(content)
        for letter, digit in product("rv", range(10)):
            text = text.replace(f'"{letter}{digit}"', f'"p{number}{letter}{digit}"')
        for name, records in whole.items():
            records += json.loads(text)[name]
        for rack in whole["racks"]:
            rack.setdefault("pod", f"p{number}")
    return whole


@pytest.mark.parametrize(("seeds", "jobs"), [((0, 1, 2), 2), ((3, 4, 5), 1), ((6, 7, 8), 1)])
def test_several_pods(load, seeds, jobs):
    contents = [brute_force.random_document(seed, racks=3, vms=5) for seed in seeds]
    instance = load(side_by_side(contents))
    together = {(0.0, 0, 0)}
    for content in contents:
        together = {
            (max(a[0], b[0]), a[1] + b[1], a[2] + b[2])
            for a, b in product(together, figures_of(content))
        }
    frontier = bv.frontier(instance, jobs=jobs, time_limit=1e6)
    assert frontier.complete
    assert triples(frontier) == non_dominated(together)
    assert_checked(instance, frontier)


def test_a_pod_with_time_to_spare_migrates_less(load):
    def crowded(*vms):
        return {
            "racks": [{"id": r, "cpu": 10, "memory": 99, "io": 9, "eps": 1} for r in ("r0", "r1")],
            "vms": [
                {"id": f"v{n}", "rack": "r0", "cpu": cpu, "memory": 1, "size": size}
                for n, (cpu, size) in enumerate(vms)
            ],
            "links": [],
            "circuits": [],
        }

    quick = crowded((1, 1), (1, 1), (2, 5), (8, 90))
    assert triples(bv.frontier(load(quick)))[0] == (2, 1, 2)
    both = load(side_by_side([quick, crowded((6, 7), (6, 7))]))
    assert triples(bv.frontier(both)) == [(7, 1, 2)]


@pytest.mark.parametrize("solves", [0, 1, 2, 3, 4, 5, 7])
def test_what_a_stopped_run_claims_is_true(solves):
    steps = []
    with stopping_on(lambda: sum(not s.startswith("bilevel") for s in steps) > solves):
        frontier = bv.frontier(case("conflict-02"), time_limit=1e6, progress=steps.append)
    truth = EXPECTED["conflict-02"]["frontier"]
    assert frontier.complete == (solves > 4)
    assert frontier.interrupted or frontier.complete
    assert frontier.hotspots_bound <= truth[-1]["hotspots"]
    for pair, proof in zip(pairs(frontier), frontier.proofs, strict=True):
        assert pair in published("conflict-02") or not proof.non_dominated
        best = min(p["latency"] for p in truth if p["hotspots"] <= pair["hotspots"])
        assert proof.latency_bound <= best * (1 + 1e-6)
    assert_checked(case("conflict-02"), frontier)


def test_nothing_found_is_unknown(monkeypatch):
    monkeypatch.setattr(solving, "_attempt", lambda *_: Result())
    with stopping_on(lambda: True):
        frontier = bv.frontier(bv.load(SHOP), customize=loose_budget)
    assert (frontier.status, frontier.complete, frontier.points) == ("unknown", False, [])


def test_without_the_whole_model_nothing_is_claimed(monkeypatch):
    monkeypatch.setattr(LIMITS, "cheap_rows", 0)
    monkeypatch.setattr(LIMITS, "solvable_rows", 0)
    frontier = bv.frontier(bv.load(SHOP), time_limit=1e6)
    assert frontier.points and not frontier.complete
    assert "too large" in frontier.notes[0]
    assert_checked(bv.load(SHOP), frontier)


def test_rows_too_uneven_for_a_solver_prove_nothing():
    def uneven(model):
        model.spare = pyo.Var(domain=pyo.NonNegativeReals)
        model.on = pyo.Var(domain=pyo.Binary)
        model.follower.big = pyo.Constraint(expr=model.spare <= 1e13 * model.on)
        model.follower.least = pyo.Constraint(expr=model.spare + model.stays["web"] >= 1)

    frontier = bv.frontier(bv.load(SHOP), customize=uneven)
    assert frontier.points and not frontier.complete and "Nothing is proven" in str(frontier.notes)
    assert not any(proof.non_dominated for proof in frontier.proofs)


def test_growing_pools_end_at_the_same_frontier(monkeypatch):
    monkeypatch.setattr(LIMITS, "cheap_rows", 0)
    monkeypatch.setattr(pod, "_FIRST_POOL", 1)
    frontier = bv.frontier(case("conflict-02"), time_limit=1e6)
    assert frontier.complete and pairs(frontier) == published("conflict-02")


def test_cooling_a_large_pod():
    instance = case("fat-tree-32")
    start = remapping_of(instance, bv.solve(instance, "search"))
    states = [evaluate(instance, r) for r in (start, *cooler_remappings(instance, start, Clock()))]
    assert len(states) > 3 and all(state.fits for state in states)
    assert (np.diff([state.hotspots for state in states]) < 0).all()


def test_too_many_plans_are_thinned_and_marked(monkeypatch):
    monkeypatch.setattr(combining, "MAX_RECORDS", 1)
    frontier = bv.frontier(case("conflict-02"), time_limit=1e6)
    assert pairs(frontier) == published("conflict-02")[::3]
    assert not frontier.complete and "2 are kept" in frontier.notes[0]


def test_in_a_notebook(load):
    html = bv.frontier(load(document("conflict-01") | {"name": "<b>"}))._repr_html_()
    assert "&lt;b&gt;: complete" in html and "<td>1.60633</td>" in html


@pytest.mark.parametrize("limit", [0, -1, math.nan, "soon"])
def test_bad_time_limits(limit):
    with pytest.raises(bv.InputError, match="time limit"):
        bv.frontier(bv.load(SHOP), time_limit=limit)


def test_the_command(cli, tmp_path):
    output, plot = tmp_path / "frontier.json", tmp_path / "frontier.svg"
    done = cli("frontier", case_path("conflict-01"), "--output", output, "--plot", plot)
    assert done.returncode == 0 and "warning" not in done.stderr.lower()
    assert "complete frontier of 3 points" in done.stdout and "+1.60633" in done.stdout
    assert "bilevel plan (optimal)" in plot.read_text()
    stored = json.loads(output.read_text())
    assert (stored["format"], stored["version"], stored["complete"]) == (
        "bilevel-vnt-frontier",
        1,
        True,
    )
    (tmp_path / "plan.json").write_text(json.dumps(stored["points"][2]))
    assert bv.check(case("conflict-01"), bv.load_plan(tmp_path / "plan.json")) == []


def test_the_command_without_a_plan(cli, tmp_path):
    no_room = ROOT / "instances" / "no-room.json"
    done = cli("frontier", no_room, "--json", "--plot", tmp_path / "empty.png")
    assert done.returncode == 3
    assert json.loads(done.stdout)["points"] == []


def test_a_bad_plot_name_is_refused_before_the_work(cli, tmp_path):
    done = cli("frontier", "missing.json", "--plot", tmp_path / "frontier.bmp")
    assert done.returncode == 2 and "must end in .png" in done.stderr
