import datetime
import gzip

import pandas as pd
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io import limits
from bilevel_vnt.io.traces.reading import read_trace
from tests.support import ROOT

SHOP = bv.load(ROOT / "instances" / "shop.json")
HEADER = "step,source,target,bandwidth\n"
CLEAN = HEADER + "1,web,db,1.5\n2,web,db,20\n2,db,api,3\n10,api,web,0.25\n"
LINKS = [[("web", "db", 1.5)], [("db", "api", 3), ("web", "db", 20)], [("api", "web", 0.25)]]


def states(given):
    trace = read_trace(given, SHOP)
    return [bv.Instance(SHOP.name, c, SHOP.thresholds) for c in trace.replay(SHOP.columns)]


def links(given):
    return [sorted((k.source, k.target, k.bandwidth) for k in s.links) for s in states(given)]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trace.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "Traffic of May\n\n" + CLEAN.replace(HEADER, " Step ,SOURCE,Target,Bandwidth\n") + ",,,\n",
        HEADER + "".join(CLEAN.splitlines(keepends=True)[:0:-1]),
        CLEAN.replace("\n2,db", "\n2.0,db"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=range(9),
)
def test_a_trace_as_people_save_it_is_the_clean_one(saved, content):
    assert links(saved(content)) == LINKS


def test_numbered_vms_may_be_written_with_a_point(saved):
    vms = [{"id": name, "rack": "r", "cpu": 1, "memory": 1} for name in ("1", "2", "2.0")]
    pod = bv.from_records([{"id": "r", "cpu": 9, "memory": 9}], vms)
    trace = read_trace(saved("step,vm,cpu\n1,1.0,3\n1,2.0,4\n"), pod)
    assert next(trace.replay(pod.columns)).demand[:, 0].tolist() == [3, 1, 4]


def test_frames_records_and_workbooks_are_the_same_trace(saved, tmp_path):
    frame = pd.read_csv(saved(CLEAN))
    frame.to_excel(tmp_path / "trace.xlsx", index=False)
    forms = frame, frame.set_index("step"), frame.to_dict("records"), tmp_path / "trace.xlsx"
    assert [links(form) for form in forms] == [LINKS] * 4


@pytest.mark.parametrize(
    "steps",
    [
        ("9", "10"),
        ("-1.5", "0"),
        ("1700000000000000001", "1700000000000000002"),
        ("9:30", "10:00"),
        ("2026-05-01 14:30+02:00", "2026-05-01T13:00Z"),
        ("31/01/2026", "01/02/2026"),
        ("12/31/2025", "1/2/2026"),
        (datetime.date(2026, 1, 2), datetime.datetime(2026, 1, 2, 1)),
    ],
)
def test_steps_are_in_the_order_of_their_values(steps):
    rows = [{"step": step, "vm": "web", "cpu": n} for n, step in enumerate(steps)]
    assert [state.vms["web"].cpu for state in states(rows[::-1])] == [0, 1]


def test_a_demand_holds_until_it_changes_and_links_until_a_step_lists_some():
    demands = [{"step": 1, "vm": "web", "cpu": 7}, {"step": 3, "vm": "web", "memory": 9}]
    traffic = [{"step": 2, "source": "web", "target": "db", "bandwidth": 5}]
    replayed = states([demands, traffic])
    web = [(state.vms["web"].cpu, state.vms["web"].memory) for state in replayed]
    assert web == [(7, SHOP.vms["web"].memory)] * 2 + [(7, 9)]
    assert [len(state.links) for state in replayed] == [len(SHOP.links), 1, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "11,wep,db,1\n", "row 6, column source: unknown VM 'wep'.*web"),
        (CLEAN + "11,web,db,-1\n", "row 6, column bandwidth: must be between 0"),
        (CLEAN + "11,web,db,nan\n", "row 6, column bandwidth"),
        (CLEAN + "11,web,db\n", "row 6, column bandwidth: is missing"),
        (CLEAN + ",web,db,1\n", "row 6, column step: is missing"),
        (CLEAN + "late,web,db,1\n", "row 6, column step: must be a number, or a time"),
        (CLEAN + "14:30,web,db,1\n", "row 6.*is a time, and an earlier step is a number"),
        ("step,source,bandwidth\n1,web,1\n", "there is no column 'target'"),
        ("step,vm,cpu\n1,web,1\n1,web,2\n", "two values of cpu in step 1"),
        ("step,vm,cpu\n1/2/2026,web,1\n2/1/2026,web,2\n", "its day or its month first"),
        (HEADER, "no rows"),
        ("", "no header row|empty"),
    ],
    ids=range(12),
)
def test_a_fault_is_named_before_any_step_runs(saved, tmp_path, content, message):
    with pytest.raises(bv.InputError, match=message):
        bv.simulate(SHOP, trace=saved(content), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("limit", "unit"), [("TRACE_ROWS", "rows"), ("TRACE_STEPS", "steps")])
def test_a_trace_past_a_limit_is_refused(saved, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(bv.InputError, match=unit):
        read_trace(saved(CLEAN), SHOP)
