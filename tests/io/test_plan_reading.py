import gzip
import json

import pytest

import bilevel_vnt as bv
from tests.io.samples import json_file, refusal
from tests.support import SHOP

TEXT = """{
  "format": "bilevel-vnt-plan", "version": 1, "instance": "café", "strategy": "exact",
  "status": "optimal", "latency": 4.0, "hotspots": 3, "seconds": 0.12,
  "migrations": [{"vm": "7", "from": "r1", "to": "r2"}], "circuits": [["r1", "2"]]
}"""


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        gzip.compress(TEXT.encode()),
        TEXT.replace('"7"', "7").replace('"2"', "2").replace("3,", "3.0,").replace("4.0", "4"),
        TEXT.replace("4.0", '"4"').replace(": 1,", ': "1",'),
        TEXT.replace("{", '{"added_later": [1], '),
    ],
    ids=lambda _: "",
)
def test_the_required_fields_are_enough(tmp_path, content):
    assert json.loads(TEXT).items() <= bv.load_plan(json_file(tmp_path, content)).to_dict().items()


def test_a_plan_without_a_remapping(tmp_path):
    nothing = dict.fromkeys(("latency", "hotspots", "migrations", "circuits"))
    plan = bv.load_plan(json_file(tmp_path, {"status": "infeasible", **nothing}))
    assert (plan.status, plan.migrations, plan.pods) == (bv.Status.INFEASIBLE, None, [])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2 is newer than this program reads"),
        ('"version": 1', '"version": "one"', "version: must be 1, not 'one'"),
        ("vnt-plan", "vnt-instance", "is not a plan file: its format is 'bilevel-vnt-instance'"),
        ('"2"]]\n}', '"2', "cut off"),
        ("4.0", '4.0, "latency": 1', "duplicate key 'latency'"),
        ('"to": "r2"', '"to": "r2", "to": "r3"', "migrations[0]: the key 'to' is given twice"),
        *(("4.0", bad, "latency: must be a finite number") for bad in ("NaN", "1e999", '"nan"')),
        ("4.0", "9" * 400, "latency: the number is too large"),
        ('"latency"', '"latncy"', "latency: is missing (did you mean 'latncy'? then rename it)"),
        ("optimal", "great", "status: must be one of optimal, feasible, infeasible, unknown"),
        ('"from": "r1", ', "", "migrations[0]: Object missing required field `from`"),
        ('"r2"', '"\\udc00"', "migrations[0].to: '\\udc00' holds half a character"),
        (TEXT, "[]", "is not a plan file"),
        (TEXT, '{"points": []}', "is not a plan file"),
    ],
    ids=lambda text: text[-20:],
)
def test_faults(tmp_path, old, new, message):
    assert message in refusal(json_file(tmp_path, TEXT.replace(old, new)), bv.load_plan)


def test_faults_come_together_and_exit_2(tmp_path, cli):
    done = cli(
        "check", SHOP, json_file(tmp_path, TEXT.replace("4.0", "true").replace("3,", "3.5,"))
    )
    assert done.returncode == 2
    assert "latency: Expected" in done.stderr
    assert "hotspots: Expected" in done.stderr
