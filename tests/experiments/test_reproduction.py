import csv

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.experiments.reproduction import presets
from bilevel_vnt.experiments.reproduction.claims import judge
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import UNTIL_CLOSED, Case, Preset, Size
from bilevel_vnt.experiments.reproduction.reproducing import find_preset, reproduce
from bilevel_vnt.experiments.simulation.loop import Step
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.model.recipe import Recipe

TINY = Preset({4: Size(1, 1)}, 4, 4, 4, enumerations=0)
CASE = Case("skewed", 4)


def simulation(strategy, points):
    """One run for each (latency, hot-spot ratio)."""
    blank = dict.fromkeys(Step.__struct_fields__, 0) | {"strategy": strategy, "status": "feasible"}
    return Simulation(
        [
            Step(**blank | {"run": run, "latency": latency, "hotspot_ratio": ratio})
            for run, (latency, ratio) in enumerate(points)
        ]
    )


def verdict(claim, points, traces=()):
    simulations = {(CASE, name): simulation(name, runs) for name, runs in points.items()}
    measurements = Measurements(TINY, simulations, {(CASE, UNTIL_CLOSED): list(traces)})
    found = next(
        v for v in judge(measurements) if (v.claim, v.load, v.mix) == (claim, "skewed", "1:1")
    )
    return found.verdict, found.significant, found.runs


@pytest.mark.parametrize(
    ("single_level", "expected"),
    [
        ([0.11, 0.51, 0.912], ("holds", True, 3)),  # only run by run is the margin significant
        ([0.3, 0.4, 0.9], ("holds", False, 3)),
        ([0.1, 0.5, 0.9], ("does not hold", False, 3)),
        ([0.0, 0.41, 0.8], ("does not hold", True, 3)),
        ([], ("not run", None, 0)),
    ],
)
def test_an_ordering_is_judged_run_by_run(single_level, expected):
    points = {"approx": [(1, 0.1), (1, 0.5), (1, 0.9)]}
    assert verdict(3, points | {"single-level": [(1, r) for r in single_level]}) == expected


def test_a_run_without_a_plan_on_one_side_is_left_out_of_both():
    points = {"approx": [(1, 0.1), (1, 0.9)], "single-level": [(1, 0.2), (None, 0.0)]}
    assert verdict(3, points) == ("holds", False, 1)


@pytest.mark.parametrize(("latency", "expected"), [(10.9, "holds"), (11.1, "does not hold")])
def test_close_to_exact_allows_a_tenth(latency, expected):
    assert verdict(1, {"exact": [(10, 0.5)], "approx": [(latency, 0.5)]})[0] == expected


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ((3, 0.44), "holds"),
        ((3, 0.46), "does not hold"),
        ((1, 0.9), "holds"),
        ((20, 0.21), "does not hold"),
    ],
)
def test_below_the_curve_is_judged_at_the_same_latency(point, expected):
    curve = [(8, 0.2), (6, 0.3), (4, 0.4), (2, 0.5)]
    points = {name: [p] for name, p in zip(CASE.alphas.values(), curve, strict=True)}
    assert verdict(12, points | {"approx": [point]})[0] == expected


@pytest.mark.parametrize(
    ("draws", "expected"),
    [([None, 20, 11], "holds"), ([12] * 10 + [10], "does not hold"), ([None], "does not hold")],
)
def test_convergence_is_the_gap_after_ten_iterations(draws, expected):
    series = {"best draw": draws, "LP bound": [10] * len(draws)}
    assert verdict(11, {}, [{"title": "Lower level: x", "series": series}])[0] == expected


@pytest.mark.slow
def test_a_reproduction_writes_every_figure_and_resumes(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    from bilevel_vnt.report.reproduction.pages import write_reproduction

    monkeypatch.setattr(presets, "LOADS", ("skewed",))  # the even rows are drawn without data
    monkeypatch.setattr(presets, "MIXES", ("1:1",))
    measurements = reproduce(TINY, tmp_path, SolveOptions(), {}, Workers(1))
    verdicts = write_reproduction(measurements, tmp_path)

    alone = bv.simulate(k=4, pods=1, runs=1, steps=1, strategies="approx").summary[0]
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert [float(r["latency"]) for r in rows if r["strategy"] == "approx"] == [alone["latency"]]
    made = {v.claim for v in verdicts if v.verdict != "not run"}
    assert made == {1, 2, 3, 4, 5, 6, 8, 10, 11, 12}
    assert [file.read_bytes()[1:4] for file in tmp_path.glob("fig*.png")] == [b"PNG"] * 4
    assert "Table V" in (tmp_path / "report.md").read_text()

    assert reproduce(TINY, tmp_path, SolveOptions(), {}, Workers(1)).rows() == measurements.rows()
    with pytest.raises(bv.InputError, match="other options"):
        reproduce(TINY, tmp_path, SolveOptions(), {"descent": False}, Workers(1))


def test_a_strategy_that_refuses_the_model_is_not_run_and_the_others_are(tmp_path, monkeypatch):
    def fewest_migrations(model):
        model.objective.set_value(model.migrations)

    sizes = {(CASE, name): Size(1, 1) for name in ("cpu-balance", "approx")}
    monkeypatch.setattr(Preset, "simulations", lambda _: sizes)
    order = SolveOptions(Recipe.of("compact", fewest_migrations))
    measurements = reproduce(TINY, tmp_path, order, {}, Workers(1))
    assert (list(measurements.refusals), measurements.interrupted) == (["cpu-balance"], False)
    assert [row["strategy"] for row in measurements.rows()] == ["approx"]


def test_the_full_preset_has_the_papers_sizes():
    sizes = find_preset("full").simulations()
    assert {case.k for case, _ in sizes} == {4, 8, 32, 128}
    assert {case.k for case, _ in sizes if case.mix != "1:1"} == {128}
    assert {size.runs for size in sizes.values()} == {60}
    assert {size.runs for size in find_preset("full", 2).simulations().values()} == {2}
    with pytest.raises(bv.InputError, match="did you mean 'quick'"):
        find_preset("quik")
