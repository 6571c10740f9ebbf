import csv

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import LOADS, PAPER, Case, Preset, Scale
from bilevel_vnt.experiments.reproduction.reproducing import find_preset, reproduce
from bilevel_vnt.experiments.reproduction.verdicts import condition, judge
from bilevel_vnt.experiments.simulation.loop import Step
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.model.recipe import Recipe

TINY = Preset({4: Scale(1, 1, 60, LOADS[:1], mixed_loads=LOADS[:1])}, 4, enumerations=0)
CASE, BARE = Case("skewed", 4), Case("skewed", 4, circuits="none")
BILEVEL, SINGLE_LEVEL, _ = PAPER.strategies
NEVER = "does not hold in any setting that we tried"


def simulation(strategy, points):
    """One run for each (latency, hot-spot ratio), or (latency, hot-spot ratio, true latency)."""
    blank = dict.fromkeys(Step.__struct_fields__, 0) | {"strategy": strategy, "status": "feasible"}
    names = ("latency", "hotspot_ratio", "true_latency")
    return Simulation(
        [
            Step(**blank | {"run": run} | dict(zip(names, (*point, None), strict=False)))
            for run, point in enumerate(points)
        ]
    )


def verdict(claim, points, traces=(), bare=None, latency="reported"):
    simulations = {
        (case, name): simulation(name, runs)
        for case, named in ((CASE, points), (BARE, bare or {}))
        for name, runs in named.items()
    }
    measurements = Measurements(TINY, simulations, {(CASE, PAPER.until_closed): list(traces)})
    wanted = claim, "paper", latency
    return next(v for v in judge(measurements) if (v.claim, v.algorithms, v.latency) == wanted)


def hotspots(bilevel, single_level):
    return {BILEVEL: [(1, r) for r in bilevel], SINGLE_LEVEL: [(1, r) for r in single_level]}


@pytest.mark.parametrize(
    ("single_level", "expected"),
    [
        ([0.11, 0.51, 0.912, 0.31], "holds"),  # only run by run is the margin significant
        ([0.3, 0.4, 0.9, 0.3], "undecided"),
        ([0.11, 0.51], "undecided"),
        ([0.1, 0.5, 0.9, 0.3], "undecided"),
        ([0.0, 0.41, 0.8, 0.2], NEVER),
        ([], "not run"),
    ],
)
def test_an_ordering_is_judged_run_by_run(single_level, expected):
    assert verdict(3, hotspots([0.1, 0.5, 0.9, 0.3], single_level)).text == expected


def test_a_verdict_names_the_setting_that_it_turns_on():
    found = verdict(3, hotspots([0.5] * 6, [0.4] * 6), bare=hotspots([0.5] * 6, [0.6] * 6))
    assert found.text == "holds if the first circuits are none"
    assert [finding.weakest.margin for finding in found.tried] == pytest.approx([0.1, -0.1])


def test_one_narrow_success_among_the_settings_is_not_enough():
    narrow = hotspots([0.5] * 4, [0.53, 0.57, 0.6, 0.62])
    assert verdict(3, narrow).text == "holds"
    assert verdict(3, narrow, bare=hotspots([0.5] * 6, [0.4] * 6)).text == "undecided"


def test_the_compute_bound_load_has_the_it_hotspots_that_the_papers_ranges_lack():
    def hot_racks(load):
        scenario = TINY.scenario(Case(load, 32, "4:1"), TINY.scales[4], 0)
        pod = next(scenario.instances(1))
        return evaluate(pod, current_state(pod)).hot[:, 0].sum()

    assert hot_racks("skewed") == 0 < hot_racks("compute-bound")


def test_a_condition_covers_no_setting_in_which_the_claim_fails():
    tried = [Case(load, k) for load in LOADS[:3] for k in (4, 8, 32)]
    holding = {case for case in tried if case.k > 4} | {Case("even", 4)}
    assert condition(holding, tried) == "k is 8 or 32; or the load is even"


def test_a_run_without_a_plan_on_one_side_is_left_out_of_both():
    points = {BILEVEL: [(1, 0.1), (1, 0.9)], SINGLE_LEVEL: [(1, 0.2), (None, 0.0)]}
    assert verdict(3, points).tried[0].weakest[:4] == (True, False, 1, pytest.approx(0.1))


@pytest.mark.parametrize(("latency", "expected"), [(10.9, "holds"), (11.1, NEVER)])
def test_close_to_exact_allows_a_tenth(latency, expected):
    assert verdict(1, {"exact": [(10, 0.5)] * 6, BILEVEL: [(latency, 0.5)] * 6}).text == expected


@pytest.mark.parametrize(("proven", "expected"), [(10, NEVER), (8, NEVER), (7, "not run")])
def test_true_latency_is_judged_where_most_runs_are_proven(proven, expected):
    flattered = [(10, 0.5, 20)] * proven + [(10, 0.5)] * (10 - proven)
    points = {"exact": [(10, 0.5, 10)] * 10, BILEVEL: flattered}
    assert (verdict(1, points).text, verdict(1, points, latency="true").text) == ("holds", expected)


@pytest.mark.parametrize(
    ("point", "expected"),
    [((3, 0.44), "holds"), ((3, 0.46), NEVER), ((1, 0.9), "holds"), ((20, 0.21), NEVER)],
)
def test_below_the_curve_is_judged_at_the_same_latency(point, expected):
    curve = [(8, 0.2), (6, 0.3), (4, 0.4), (2, 0.5), (3, 0.9)]
    points = {name: [p] * 6 for name, p in zip(PAPER.alphas(4).values(), curve, strict=True)}
    assert verdict(12, points | {BILEVEL: [point] * 6}).text == expected


@pytest.mark.parametrize(
    ("draws", "expected"), [([None, 20, 11], "holds"), ([12] * 10 + [10], NEVER), ([None], NEVER)]
)
def test_convergence_is_the_gap_after_ten_iterations(draws, expected):
    series = {"best draw": draws, "LP bound": [10] * len(draws)}
    assert verdict(11, {}, [{"title": "Lower level: x", "series": series}] * 6).text == expected


def test_a_setting_without_circuits_differs_in_nothing_else():
    wired, bare = (next(TINY.scenario(c, TINY.scales[4], 0).instances(1)) for c in (CASE, BARE))
    assert (len(wired.circuits), len(bare.circuits), wired.vms) == (2, 0, bare.vms)


@pytest.mark.slow
def test_a_simulation_gives_the_true_latency_on_request():
    arguments = {"k": 8, "pods": 1, "runs": 4, "steps": 1, "strategies": "paper-single-level"}
    steps = bv.simulate(**arguments, audit_limit=600).steps
    for step in steps:
        pod = bv.generate(8, pods=1, seed=step["seed"])
        plan = bv.solve(pod, "paper-single-level", seed=step["seed"])
        (checked,) = bv.check_reply(pod, plan).pods
        assert step["true_latency"] == pytest.approx(checked.true_latency)
        assert step["follower_gap"] == checked.follower_gap_at_least
    assert any(step["true_latency"] > step["latency"] for step in steps)
    assert bv.simulate(**arguments).summary[0]["true_latency"] is None


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_reproduction_writes_every_figure_and_resumes(tmp_path):
    pytest.importorskip("matplotlib")
    from bilevel_vnt.report.reproduction.pages import write_reproduction

    measurements = reproduce(TINY, tmp_path, SolveOptions(), {}, Workers(1))
    verdicts = write_reproduction(measurements, tmp_path)

    alone = bv.simulate(k=4, pods=1, runs=1, steps=1, strategies=BILEVEL).summary[0]
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert float(next(r for r in rows if r["strategy"] == BILEVEL)["latency"]) == alone["latency"]
    assert {v.claim for v in verdicts if v.text == "not run"} == {6, 7}
    figures = {file.stem: file.read_bytes()[1:4] for file in tmp_path.glob("*.png")}
    names = ("fig3-scales", "fig4-mixes", "fig5-convergence", "fig6-tradeoff")
    assert figures == dict.fromkeys(names, b"PNG")
    assert "Table V" in (tmp_path / "report.md").read_text()

    assert reproduce(TINY, tmp_path, SolveOptions(), {}, Workers(1)).rows() == measurements.rows()
    with pytest.raises(bv.InputError, match="other options"):
        reproduce(TINY, tmp_path, SolveOptions(), {"descent": False}, Workers(1))


def test_a_strategy_that_refuses_the_model_is_not_run_and_the_others_are(tmp_path, monkeypatch):
    def fewest_migrations(model):
        model.objective.set_value(model.migrations)

    sizes = {(CASE, name): Scale(1, 1, 0) for name in ("cpu-balance", "approx")}
    monkeypatch.setattr(Preset, "simulations", lambda _: sizes)
    order = SolveOptions(Recipe.of("compact", fewest_migrations))
    measurements = reproduce(TINY, tmp_path, order, {}, Workers(1))
    assert (list(measurements.refusals), measurements.interrupted) == (["cpu-balance"], False)
    assert [row["strategy"] for row in measurements.rows()] == ["approx"]


def test_the_full_preset_has_the_papers_sizes():
    sizes = find_preset("full").simulations()
    assert {case.k for case, _ in sizes} == {4, 8, 32, 128}
    assert 128 in {case.k for case, _ in sizes if case.mix != "1:1"}
    assert {size.runs for size in sizes.values()} == {60}
    assert {size.runs for size in find_preset("full", 2).simulations().values()} == {2}
    with pytest.raises(bv.InputError, match="did you mean 'quick'"):
        find_preset("quik")
