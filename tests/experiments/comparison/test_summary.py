import json
import math

import pytest

import bilevel_vnt as bv
from bilevel_vnt.experiments.comparison.results import Comparison
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from bilevel_vnt.experiments.comparison.summary import time_ratios
from tests.support import SHOP


def run(instance, backend, status, seconds, gap=None, strategy="exact"):
    figures = {"latency": 123456.789, "true_latency": 0.000123456, "true_gap": gap}
    names = {"instance": instance, "strategy": strategy, "backend": backend}
    return ComparisonRow(**names, status=status, seconds=seconds, **figures)


ROWS = [
    run("a", "slow", "optimal", 3.0, 0.0),
    run("a", "fast", "optimal", 1.0, 0.0),
    run("b", "slow", "feasible", 15.4, 0.5),
    run("b", "fast", "infeasible", 7.0),
    run("c", "slow", "crashed", 0.1),
    run("c", "fast", "interrupted", None),
]


def test_a_run_at_the_limit_or_without_an_answer_counts_as_the_limit():
    fast, slow = Comparison(rows=ROWS, options={"time_limit": 15}).summary
    assert (fast.backend, fast.runs, fast.proven, fast.seconds) == ("fast", 2, 2, pytest.approx(3))
    assert (slow.runs, slow.proven, slow.at_limit, slow.judged) == (3, 1, 2, 2)
    assert slow.seconds == pytest.approx((4 * 16 * 16) ** (1 / 3) - 1)
    assert (slow.mean_gap, slow.worst_gap) == (0.25, 0.5)


def test_the_profile_counts_only_proofs():
    assert time_ratios(ROWS) == {
        ("exact", "slow"): [3, math.inf, math.inf],
        ("exact", "fast"): [1, 1],
    }


def test_it_fits_80_columns_without_breaking_a_word():
    name = "a_plug_in_with_a_rather_long_name.py"
    rows = [
        *ROWS,
        run("a-long-instance-name-" * 3, "gurobi_persistent", "overran", 1e3, None, name),
    ]
    rows[0].notes = ["A note that goes on, well-meant and long-winded. " * 4]
    text = str(Comparison(rows=rows, options={}))
    assert max(map(len, text.splitlines())) <= 80
    assert {name, "gurobi_persistent", "1.2346e+05", "0.00012346"} <= set(text.split())


@pytest.mark.slow
def test_a_sweep_by_label_ends_in_a_frame():
    shop = bv.load(SHOP)
    variants = {cpu: shop.replace(racks={"r1": {"cpu": cpu}}) for cpu in (100, 120)}
    frames = bv.compare(variants, strategies="exact").to_frames()
    assert frames["runs"].set_index("instance")["true_latency"].to_dict() == {100: 3.2, 120: 0}
    assert frames["summary"].loc[0, ["runs", "proven", "mean_gap"]].tolist() == [2, 2, 0]


def test_one_model_under_two_labels_is_refused():
    with pytest.raises(bv.InputError, match="clone"):
        bv.compare(dict.fromkeys("ab", bv.build_model(bv.load(SHOP))))


def test_seeds_repeat_each_run_and_the_plot_is_drawn(cli, tmp_path):
    strategies = "--strategy", "exact", "--strategy", "solvers/first_fit_decreasing.py"
    ran = cli("compare", SHOP, *strategies, "--seeds", 2, "--plot", tmp_path / "p.svg", "--json")
    answer = json.loads(ran.stdout)
    assert [row["seed"] for row in answer["rows"]] == [0, 1, 0, 1]
    summary = [(row["runs"], row["proven"], row["mean_gap"]) for row in answer["summary"]]
    assert summary == [(2, 2, 0), (2, 0, pytest.approx(1 - 3.2 / 8))]
    assert "Time to a proof" in (tmp_path / "p.svg").read_text()
