import pytest

import bilevel_vnt as bv
from bilevel_vnt.size_limits import LIMITS
from tests.io.importers.outcomes import attribute, moves, planned, why_not
from tests.io.importers.rvtools.sheets import filler, host, vm, write


def measured(name, usage, speed=1000, cores=10):
    """By default it has 10,000 MHz, so that 100 MHz are one point."""
    return host(name, cores, Speed=speed) | {"CPU usage %": usage}


def overall(**megahertz):
    return {"vCPU": [{"VM": name, "Overall": use} for name, use in megahertz.items()]}


@pytest.mark.parametrize(
    ("usage", "options", "target"),
    [
        (65, {}, "e2"),
        (66, {}, "e3"),
        ("66,5 %", {}, "e3"),
        (66, {"max_cpu_use": 95}, "e2"),
        (94, {"max_cpu_use": "off"}, "e2"),
        ("n/a", {}, "e2"),
    ],
)
def test_no_move_takes_a_host_above_the_share(imported, usage, options, target):
    rows = measured("e1", 25), measured("e2", usage), measured("e3", 3), vm("busy"), filler("e3")
    result = imported(*rows, sheets=overall(busy=2500), drain="e1", **options)
    assert moves(result) == {"busy": target}


def test_a_host_above_the_share_keeps_its_vms_and_gets_not_even_an_idle_one(imported):
    rows = measured("e1", 0), measured("e2", 94), measured("e3", 3), filler("e3")
    rows += vm("idle"), vm("hog", "e2")
    result = imported(*rows, sheets=overall(idle=0, hog=9000), drain="e1")
    assert moves(result) == {"idle": "e3"}
    assert any("e2 (94%)" in sentence for sentence in result.assumed)


def test_rebalance_does_not_heap_vms_on_a_busy_host(imported):
    vms = [vm(f"v{n}", gib=30) for n in range(4)]
    rows, sheets = (measured("e1", 80), measured("e2", 75), *vms), overall(v0=2000, v1=2000)
    assert moves(imported(*rows, sheets=sheets), bv.rebalance) == {}
    assert len(moves(imported(*rows, sheets=sheets, max_cpu_use="off"), bv.rebalance)) == 2


def test_a_vm_waits_until_the_measured_use_has_fallen(imported):
    rows = measured("e1", 60), measured("e2", 50), measured("e3", 0, cores=6)
    result = imported(*rows, vm("x"), vm("y", "e2"), sheets=overall(x=6000, y=5000), drain="e1")
    steps = planned(result).pods[0].schedule.steps
    assert [[(m.vm, m.target) for m in step] for step in steps] == [[("y", "e3")], [("x", "e2")]]


def test_a_vm_without_a_figure_gets_a_share_of_its_hosts_use(imported):
    rows = measured("e1", 50), vm("a", cpus=1), vm("b", cpus=3), vm("c")
    result = imported(*rows, sheets=overall(c=1000))
    assert attribute(result, "measured_cpu_mhz") == {"a": 1000, "b": 3000, "c": 1000}
    assert any("by its vCPUs: a, b" in sentence for sentence in result.assumed)


def test_an_export_without_figures_says_so(imported):
    result = imported(host("e1"), vm("a"))
    assert "resources" not in result.instance.attributes and not result.instance.vms["a"].attributes
    assert any("no measured CPU use" in sentence for sentence in result.assumed)


@pytest.mark.parametrize(("usage", "rows"), [(80, 10**6), (80, 0), (94, 10**6)])
def test_an_infeasible_drain_names_the_limit_and_its_option(imported, monkeypatch, usage, rows):
    monkeypatch.setattr(LIMITS, "quick_rows", rows)  # at 0, no conflict is looked for
    hosts = measured("e1", 25), measured("e2", usage)
    cause = why_not(imported(*hosts, vm("busy"), sheets=overall(busy=2500), drain="e1"))
    assert "measured CPU use" in cause and "--max-cpu-use" in cause


def test_another_cause_does_not_blame_it(imported):
    rows = measured("e1", 25), measured("e2", 80), vm("big", gib=100), filler("e2")
    assert "--max-cpu-use" not in why_not(imported(*rows, sheets=overall(big=100), drain="e1"))


@pytest.mark.parametrize(
    ("given", "code"), [("80%", 0), ("OFF", 0), ("0.9", 2), ("-5", 2), ("nan", 2), ("high", 2)]
)
def test_the_option_takes_a_percentage_or_off(cli, tmp_path, given, code):
    export = write(tmp_path, vInfo=[vm("a")], vHost=[measured("e1", 5)])
    ran = cli("import", "rvtools", export, "-o", tmp_path / "i.json", "--max-cpu-use", given)
    assert ran.returncode == code and ("CPU use" in ran.stdout + ran.stderr)
