"""The forms give back what they were given, and a damaged file is read or cleanly refused."""

import json
import random
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.instance_writing import to_document
from bilevel_vnt.io.json.tolerant_reading import document_draft
from bilevel_vnt.io.json_values import parse_file
from bilevel_vnt.io.tables.csv_cells import escape, unescape
from bilevel_vnt.io.validation import validated
from tests.io.samples import TABLES, csv_folder, json_file, sample, workbook
from tests.support import ROOT

STORED = ROOT / "tests" / "releases" / "4f58171"
AWKWARD = [
    *("007", "1", "1.0", "1,5", "1,500", "1.500", "1e5", "1e999", "-5", "nan", "TRUE", "null"),
    *("=A1", "'=A1", "'", '"', '"a"', "[1]", "{}", "#N/A", " a", "a ", " ", "a\r\nb", "\0", "a;b"),
    *("id", "CPU", "rack", "other", "value", "attributes", "attributes.x", "Total", "sep=;"),
    *("_x000D_", "_x005F_", "x005F_", "\ufeffa", "\uffff", "e\u0301", "é", "\x1a", "2026-05-01"),
]
NAMES = st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=6)
TEXTS = NAMES | st.just("")
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**30), 10**30) | FLOATS | TEXTS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXTS, inner, max_size=2),
    max_leaves=3,
)
ATTRIBUTES = st.dictionaries(TEXTS, VALUES, max_size=3)
AMOUNTS = st.integers(1, 2000) | st.floats(1e-30, 1e30) | st.sampled_from([0.1 + 0.2, 1.125])
SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@st.composite
def documents(draw):
    def records(fields, ids, **optional):
        record = st.fixed_dictionaries(fields, optional=optional | {"attributes": ATTRIBUTES})
        return [draw(record) | one for one in ids]

    def numbers(*names):
        return dict.fromkeys(names, AMOUNTS)

    racks = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
    vms = draw(st.lists(NAMES, max_size=3, unique=True))
    ends = {"source": st.sampled_from(vms), "target": st.sampled_from(vms)} if vms else {}
    return {
        "name": draw(NAMES),
        "attributes": draw(ATTRIBUTES),
        "thresholds": {"it": draw(st.floats(0, 1))},
        "rack_defaults": {"pod": draw(NAMES)},
        "racks": records(
            numbers("cpu", "memory", "io", "eps"), [{"id": r} for r in racks], migration_in=AMOUNTS
        ),
        "circuits": [racks[:2]] if len(racks) > 1 else [],
        "vms": records(
            numbers("cpu", "memory") | {"rack": st.sampled_from(racks)},
            [{"id": vm} for vm in vms],
            size=AMOUNTS,
            vnt=NAMES,
        ),
        "links": records(numbers("bandwidth") | ends, [{}] * len(vms)),
    }


def exactly(instance):
    """Unlike ==, this tells 1 from 1.0 and from true."""
    return json.dumps(to_document(instance), sort_keys=True)


def assert_round_trips(instance):
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("out.json.gz", "out", "out.xlsx"):
            bv.save(instance, Path(scratch, name))
            again = bv.load(Path(scratch, name))
            assert exactly(again) == exactly(instance), name
            assert again == instance


@settings(SEEDED, max_examples=40)
@given(documents())
def test_round_trips(document):
    assert_round_trips(from_document(document))


def test_every_awkward_text_round_trips_in_every_role():
    racks = [{"id": text, "attributes": {text: text}} for text in AWKWARD]
    vms = [{"id": t, "rack": t, "vnt": t, "cpu": 1, "memory": 1} for t in AWKWARD]
    defaults = dict.fromkeys(("cpu", "memory", "io", "eps"), 1)
    circuits = list(zip(AWKWARD[::2], AWKWARD[1::2], strict=False))
    options = {"rack_defaults": defaults, "attributes": dict(zip(AWKWARD, AWKWARD, strict=True))}
    assert_round_trips(bv.from_records(racks, vms, circuits=circuits, **options))


@SEEDED
@given(st.text("'=-@ \ta"))
def test_escaping_is_reversible(text):
    assert unescape(escape(text)) == text


PIECES = [
    *(
        b'"',
        b",",
        b";",
        b":",
        b"{",
        b"}",
        b"[",
        b"]",
        b"\n",
        b"\\",
        b"-",
        b".",
        b"0",
        b"\0",
        b"\xff",
    ),
    *(b"null", b"true", b"NaN", b"1e999", b"[]", b"{}", b'""', b"\\ud800", b'"cpu": 1, ', b"%"),
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 2)):
        start, elsewhere = rng.randrange(len(data)), rng.randrange(len(data))
        piece = rng.choice(
            [b"", rng.choice(PIECES), data[elsewhere : elsewhere + rng.randint(1, 30)]]
        )
        data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 2, 8]) :]
    return data


def with_a_value_replaced(document, rng):
    parent = document
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (parent[key] and isinstance(parent[key], dict | list)) or rng.random() < 0.2:
            parent[key] = rng.choice(
                [None, True, -1, 0, 1e308, 10**400, [], [[]], {}, {"a": 1}, "", *AWKWARD[:9]]
            )
            return json.dumps(document).encode()
        parent = parent[key]


def outcome(read, *arguments):
    try:
        return exactly(read(*arguments))
    except bv.InputError as error:
        assert str(error).encode()
        return None


def read_tolerantly(data, path):
    return validated(document_draft(parse_file(data, path), path), path.stem)


def test_mutated_json_means_the_same_to_both_readers(tmp_path):
    rng, clean, outcomes = random.Random(1), json.dumps(sample()).encode(), []
    for turn in range(1200):
        data = mutated(clean, rng) if turn % 2 else with_a_value_replaced(sample(), rng)
        path = json_file(tmp_path, data)
        outcomes.append(outcome(bv.load, path))
        if data.isascii():
            assert outcomes[-1] == outcome(read_tolerantly, data, path), data
    assert 50 < outcomes.count(None) < 1150


def test_mutated_csv(tmp_path):
    rng, outcomes = random.Random(2), []
    for _ in range(400):
        table = rng.choice(list(TABLES))
        changed = {table: mutated(TABLES[table].encode(), rng)}
        outcomes.append(outcome(bv.load, csv_folder(tmp_path, **changed)))
    assert 20 < outcomes.count(None) < 380


def test_mutated_workbooks(tmp_path):
    rng, path, outcomes = random.Random(3), workbook(tmp_path), []
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    stored = (STORED / "instance.xlsx").read_bytes()
    for turn in range(80):
        victim = rng.choice([name for name in members if name.startswith("xl/")])
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, mutated(content, rng) if name == victim else content)
        if turn % 4 == 0:
            path.write_bytes(mutated(stored, rng))
        outcomes.append(outcome(bv.load, path))
    assert 5 < outcomes.count(None) < 80


def test_mutated_plans(tmp_path):
    rng, clean, read = random.Random(4), (STORED / "plan.json").read_bytes(), 0
    for turn in range(500):
        data = mutated(clean, rng) if turn % 2 else with_a_value_replaced(json.loads(clean), rng)
        with suppress(bv.InputError):
            read += bool(bv.load_plan(json_file(tmp_path, data)).to_json())
    assert 20 < read < 480
