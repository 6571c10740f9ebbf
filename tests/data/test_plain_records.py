import json
from pathlib import Path

import numpy as np

import bilevel_vnt as bv
from bilevel_vnt.data.plan import Diagnosis
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from tests.support import one_must_go


def test_a_result_takes_no_value_of_numpy_s():
    pod = bv.solve(one_must_go()).pods[0]
    pod.reply_proven = np.float64(1) > 0
    pod.details = {np.str_("work"): [(np.int32(2), np.arange(2)), np.longdouble(0.5)]}
    pod.diagnosis = Diagnosis([], {"r0": {"cpu": np.float32(1.5)}}, np.True_)
    row = ComparisonRow(instance="", strategy="", backend="", status="", hotspots=np.int64(3))
    values = pod.reply_proven, pod.details, pod.diagnosis.extra_capacity, row.hotspots
    assert repr(values) == "(True, {'work': [(2, [0, 1]), 0.5]}, {'r0': {'cpu': 1.5}}, 3)"
    assert pod.diagnosis.extra_capacity_proven is True


def test_a_plan_is_written_with_whatever_was_put_into_its_containers():
    plan = bv.solve(one_must_go())
    plan.options.update(count=np.int64(2), file=Path("log.txt"))
    assert {"count": 2, "file": "log.txt"}.items() <= json.loads(plan.to_json())["options"].items()


def test_options_may_be_numpy_s():
    options = {"backend_options": {"mip_heuristic_effort": np.float64(0.25)}, "seed": np.int64(1)}
    plan = bv.rebalance(one_must_go(), max_migrations=np.int64(1), **options)
    assert repr(plan.options["backend_options"]) == "{'mip_heuristic_effort': 0.25}"
    comparison = bv.compare(one_must_go(), strategies="exact", time_limit=np.float64(5))
    assert json.loads(comparison.to_json())["options"]["time_limit"] == 5
