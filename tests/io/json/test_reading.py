import gc
import gzip
import json
import subprocess
import sys

import pytest

import bilevel_vnt as bv
from bilevel_vnt.io import decoding, limits
from bilevel_vnt.io.faults import suggestion
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.json import fast_reading
from tests.io.samples import SAMPLE, json_file, refusal, sample
from tests.support import SHOP, case_path

TEXT = json.dumps(sample(), ensure_ascii=False)


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


def test_fields_and_their_defaults(tmp_path):
    instance = bv.load(json_file(tmp_path, TEXT))
    r1, r2 = instance.racks["r1"], instance.racks["r2"]
    assert (r1.cpu, r1.memory, r1.io, r1.migration_out, r1.migration_in) == (
        100,
        256,
        2000,
        10,
        600.5,
    )
    assert (r2.pod, r2.migration_out) == ("a", 46.125)
    assert [(vm.size, vm.vnt) for vm in instance.vms.values()] == [
        (1500, None),
        (48, None),
        (64, None),
    ]
    assert instance.vms["café"].attributes == {"weight": 2.5}
    assert (instance.thresholds.it, instance.thresholds.bandwidth) == (0.75, 0.7)
    assert instance.circuits == (("r1", "r2"),)
    assert gc.isenabled()


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        gzip.compress(TEXT.encode("utf-16")),
        json.dumps(sample(), indent=4).replace("\n", "\r\n"),
        edited('"migration_out"', '" Migration Out "').replace('"vms"', '"VMs"'),
        edited('"rack_defaults"', '"rackDefaults"'),
        edited("1.5", '" 1,5"').replace("1500", '"1 500"').replace("0.75", '"75%"'),
        edited('"cpu": 2,', '"cpu": 2, "size": null, "vnt": "",'),
        edited("{", '{"$schema": "x", "version": 1.0, "attributes": null, '),
    ],
    ids=lambda _: "",
)
def test_same_as_the_clean_file(tmp_path, content):
    assert bv.load(json_file(tmp_path, content)) == SAMPLE


def test_numeric_ids_match_their_text():
    racks = [{"id": n, "cpu": 1, "memory": 1, "io": 1, "eps": 1} for n in (0, "2", "02")]
    vms = [{"id": 10**20, "rack": "0", "cpu": 1, "memory": 1}]
    instance = from_document({"racks": racks, "vms": vms, "circuits": [[0, 2.0]]})
    assert (list(instance.racks), instance.circuits) == (["0", "2", "02"], (("0", "2"),))
    assert list(instance.vms) == ["100000000000000000000"]


def test_unusual_but_legitimate(tmp_path):
    rack = {
        "id": " r",
        "cpu": 0,
        "memory": 0,
        "io": 0,
        "eps": 0,
        "migration_in": 1,
        "migration_out": 1,
    }
    empty = bv.load(
        json_file(
            tmp_path,
            gzip.compress(json.dumps({"racks": [rack], "vms": []}).encode()),
            "a.b.json.gz",
        )
    )
    assert (empty.name, list(empty.racks), list(empty.pods), empty.vms) == (
        "a.b",
        [" r"],
        ["default"],
        {},
    )
    document = sample()
    document["links"] = 2 * [{"source": "web", "target": "web", "bandwidth": 2**70}]
    assert bv.load(json_file(tmp_path, document)).columns.demand[0, 2] == 2**71


def test_default_attributes_lie_under_a_racks_own():
    document = sample()
    document["rack_defaults"]["attributes"] = {"row": 1, "drain": False}
    document["racks"][0]["attributes"] = {"drain": True}
    racks = from_document(document).racks
    assert racks["r1"].attributes == {"row": 1, "drain": True}
    assert racks["r2"].attributes == {"row": 1, "drain": False}


FAULTS = [
    ('"size"', '"sise"', "vms[0] (VM 'web'): unknown key 'sise' (did you mean 'size'?)"),
    ('"size"', '"owner"', "your own data goes in 'attributes'"),
    ('"links"', '"link"', "unknown key 'link' (did you mean 'links'?)"),
    (
        '"rack": "r3"',
        '"rack": "R3"',
        "vms[2].rack (VM '007'): unknown rack 'R3' (did you mean 'r3'?)",
    ),
    ('"source": "web"', '"source": "wbe"', "links[0].source (link 'wbe' to 'café'): unknown VM"),
    ('"source": "web"', '"source": 7', "unknown VM '7' (did you mean '007'?)"),
    ('"id": "007"', '"id": "web"', "vms[2].id (VM 'web'): duplicate id; it is also at vms[0]"),
    ('"id": "007", ', "", "vms[2].id: is missing"),
    ('"id": "007"', '"id": true', "must be text, not true"),
    ('"id": "007"', '"id": "\\ud800"', "lone surrogate"),
    ('"cpu": 2,', '"cpu": 2, "cpu": 3,', "vms[1] (VM 'café'): duplicate key 'cpu'"),
    ('"cpu": 2,', '"cpu": 2, "CPU": 3,', "duplicate key 'cpu'"),
    ('"cpu": 2,', '"cpu": 2, "cpu": 3, "vnt": "\\u003a",', "duplicate key 'cpu'"),
    ('"cpu": 2,', '"cpu": 2, "cpu": 3, "vnt": "a:b",', "duplicate key 'cpu'"),
    ('"bandwidth": 220', '"bandwidth": 220, "bandwidth": 1', "duplicate key 'bandwidth'"),
    ('"it": 0.75', '"it": 0.75, "it": 0.75', "thresholds: duplicate key 'it'"),
    ("{", '{"links": [], ', "duplicate key 'links'"),
    (
        '"weight": 2.5',
        '"a": [{"b": 1, "b": 1}]',
        "attributes.a[0] (VM 'café'): the key 'b' is given twice",
    ),
    ("2.5", "NaN", "vms[1].attributes.weight (VM 'café'): must be a finite number"),
    ("2.5", "9" * 400, "attributes.weight (VM 'café'): the number is too large"),
    ("2.5", "[" * 33 + "]" * 33, "nested deeper than the limit of 32"),
    ("2.5", "[" * 100_000 + "]" * 100_000, "nested deeper than the limit of 32"),
    ('{"weight": 2.5}', "[1]", "attributes (VM 'café'): must be an object"),
    ("1.5", "-1.5", "vms[0].cpu (VM 'web'): must not be negative, but is -1.5"),
    *(("1.5", bad, "must be a finite number") for bad in ("NaN", "-Infinity", "1e999", '"inf"')),
    ("1.5", "1e200", "must be between 0 and 1e+100"),
    ("1.5", "9" * 400, "must be at most 1e+100"),
    ("1.5", "9" * 5000, "thousands of digits"),
    ("1.5", "true", "must be a number, not true"),
    ("1.5", '"1_0"', "must be a number, not '1_0'"),
    ("1.5", "null", "vms[0].cpu (VM 'web'): is missing"),
    (
        "1500",
        '"1,500"',
        "'1,500' is ambiguous: the comma may separate thousands (1500) or decimals",
    ),
    (
        '"migration_out": 10',
        '"migration_out": 0',
        "racks[0].migration_out (rack 'r1'): a migration",
    ),
    ("600.5", "0", "racks[0].migration_in (rack 'r1'): a migration bandwidth must be above zero"),
    (', "eps": 600}', "}", "racks[2].eps (rack 'r3'): is missing, here and in rack_defaults"),
    ('"cpu": 100', '"cpu": -1', "rack_defaults.cpu: must not be negative"),
    ('"cpu": 100', '"cpu": 1, "id": "r"', "rack_defaults: unknown key 'id'"),
    ("0.75", "70", "thresholds.it: must be a share between 0 and 1, not 70 (did you mean 0.7?)"),
    ('["r1", "r2"]', '["r1", "r1"]', "a circuit joins two different racks"),
    (
        '["r1", "r2"]',
        '["r1", "r3"]',
        "circuits[0] (circuit 'r1' to 'r3'): a circuit must stay within",
    ),
    ('["r1", "r2"]', '["r1"]', "circuits[0]: must be a pair of racks"),
    ('"target": "café"', '"target": "007"', "(link 'web' to '007'): a link must stay within a pod"),
    ('"links": [', '"links": [3, ', "links[0]: must be an object, not 3"),
    ("{", '{"version": 2, "tunnels": [], ', "version 2 is newer than this program reads"),
    ("{", '{"version": 0, ', "version: must be 1, not 0"),
    (
        "{",
        '{"format": "bilevel-vnt-plan", ',
        "must be 'bilevel-vnt-instance', not 'bilevel-vnt-plan'",
    ),
    ("220}", "220,}", "a comma before a closing bracket"),
    (TEXT, "[]", "an instance is an object"),
    (TEXT, " ", "the file is empty"),
    (TEXT, '{"racks": [], "vms": []}', "at least one rack"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=[f[2][-30:] for f in FAULTS])
def test_one_fault_gives_one_message(tmp_path, old, new, message):
    path = json_file(tmp_path, edited(old, new))
    text = refusal(path)
    assert text.startswith(str(path))
    assert message in text
    assert "\n" not in text


def test_errors_come_together_and_exit_2(tmp_path, cli):
    document = sample()
    document["thresholds"]["it"] = 70
    document["vms"][0] |= {"sise": 1, "memory": "lots", "rack": "r11"}
    document["circuits"].append(["r2", "r1"])
    done = cli("solve", json_file(tmp_path, document))
    assert (done.returncode, done.stdout) == (2, "")
    assert "has 5 errors" in done.stderr
    assert "Traceback" not in done.stderr
    for part in ("thresholds.it", "'sise'", "'lots'", "'r11'", "is given twice"):
        assert part in done.stderr


def test_a_bad_column_does_not_hide_other_faults(tmp_path):
    document = sample()
    document["vms"] += [{"id": f"v{n}", "rack": "r1", "cpu": -1, "memory": 1} for n in range(500)]
    document["links"][0]["bandwidth"] = -1
    text = refusal(json_file(tmp_path, document))
    assert "501 errors" in text
    assert "links[0].bandwidth" in text
    assert text.endswith("and 480 more")


def test_near_miss_among_many_ids():
    ids = dict.fromkeys(f"pod{p}-vm{v}" for p in range(60) for v in range(100))
    assert "'pod59-vm99'" in suggestion("pod59-wm99", ids)
    assert "'pod59-vm99'" in suggestion("POD59-VM99", ids)


def test_a_file_cut_anywhere_says_so(tmp_path):
    data = TEXT.encode()
    for whole in (data, gzip.compress(data)):
        for length in range(2, len(whole)):
            assert "cut off" in refusal(json_file(tmp_path, whole[:length])), length


def test_paths_that_hold_no_instance(tmp_path):
    json_file(tmp_path, TEXT, "shop.json")
    assert "did you mean 'shop.json'" in refusal(tmp_path / "shpo.json")
    assert "cannot read" in refusal(tmp_path / ("x" * 5000))
    assert "without racks.csv" in refusal(tmp_path)
    assert "give the folder" in refusal(json_file(tmp_path, "id\n", "racks.csv"))
    assert "plain .xlsx" in refusal(json_file(tmp_path, b"\xd0\xcf\x11\xe0....", "old.xls"))


@pytest.mark.parametrize(
    ("limit", "pack", "message"),
    [
        ("BYTES", bytes, "2,000 bytes"),
        ("BYTES", gzip.compress, "2,000 bytes when unpacked"),
        ("CONTAINERS", bytes, "2,000 objects and lists"),
        ("VALUES", bytes, "2,000 values"),
    ],
)
def test_limits_of_size(tmp_path, monkeypatch, limit, pack, message):
    monkeypatch.setattr(limits, limit, 2000)
    content = pack(edited("2.5", "[" + "[]," * 3000 + "0]").encode())
    assert refusal(json_file(tmp_path, content)).endswith(f"more than the limit of {message}")


def test_limit_of_records(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.RECORDS, "vms", 2)
    assert "limit of 2 vms" in refusal(json_file(tmp_path, TEXT))
    assert "limit of 2 vms" in refusal(sample(), from_document)


def test_large_gzip_is_unpacked_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_CHUNK", 64)
    monkeypatch.setattr(decoding, "_KEPT_UNSEEN", 100)
    assert bv.load(json_file(tmp_path, gzip.compress(TEXT.encode()))) == SAMPLE


@pytest.mark.parametrize("indent", [None, 2])
def test_ordinary_files_take_the_fast_path_in_batches(tmp_path, monkeypatch, indent):
    monkeypatch.setattr(fast_reading, "_BATCH_BYTES", 300)
    document = json.loads(case_path("fat-tree-8-three-pods").read_text().replace('"p0', '"p:0'))
    for vm in document["vms"][::7]:
        vm |= {"size": None, "attributes": {"disks": [{"at": "c:"}, {"at": "}, {"}]}}
    path = json_file(tmp_path, json.dumps(document, indent=indent))
    assert fast_reading.strict_draft(path.read_bytes(), path) is not None
    assert bv.load(path) == from_document(document)


def test_reading_and_writing_json_loads_nothing_heavy(tmp_path):
    code = (
        f"import sys, bilevel_vnt as bv; bv.save(bv.load({str(SHOP)!r}), 'out.json'); bv.load_plan;"
        "print([m for m in ('pyomo', 'scipy', 'networkx', 'openpyxl') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "[]\n"
