import json
import shlex

import pytest

import bilevel_vnt as bv
from tests.io.importers.outcomes import moves, planned
from tests.io.importers.rvtools.sheets import host, hosts, vm, write

HOSTS = *hosts("e1", "e2"), host("f1", cluster="D")
VMS = vm("a", gib=100), vm("b", gib=60), vm("c", "e2", gib=120), vm("d", "f1", cpus=70, cluster="D")


def test_fit_raises_each_cluster_just_enough(imported):
    result = imported(*HOSTS, *VMS, cpu_ratio="fit", memory_ratio="fit")
    racks = [(rack.cpu, rack.memory / 1024) for rack in result.instance.racks.values()]
    assert racks == [(64, 160), (64, 160), (70, 128)] and moves(result) == {}
    assert imported(*HOSTS, *VMS, memory_ratio=2).instance.racks["f1"].memory == 2**18


def test_the_import_names_the_clusters_that_it_overloads(imported):
    result = imported(*HOSTS, *VMS)
    assert planned(result).status == "infeasible"
    said = " ".join(result.assumed)
    assert "--cpu-ratio fit gives each the ratio that it needs: D (4.38)" in said
    assert "--memory-ratio fit gives each the ratio that it needs: C (1.25)" in said


@pytest.mark.parametrize(("vms", "imports"), [(VMS, 2), (VMS[:2], 1)])
def test_the_next_command_leads_to_a_plan(cli, tmp_path, vms, imports):
    export, output = write(tmp_path, vInfo=vms, vHost=HOSTS), tmp_path / "now.json"
    words = ["import", "rvtools", export, "-o", output, "--cluster", "C", "--bandwidth", "25"]
    for _ in range(imports):
        assert words[0] == "import"
        words = shlex.split(json.loads(cli(*words, "--json").stdout)["next"])[1:]
    instance = bv.load(output)
    assert words[0] == ("solve" if imports == 1 else "rebalance") and list(instance.pods) == ["C"]
    assert bv.solve(instance, customize="auto").status == "optimal"
    assert "25 Gbit/s" in instance.attributes["import_notes"][-1]


@pytest.mark.parametrize("ratio", ["0", "nan", "lots"])
def test_a_bad_ratio_is_refused(cli, tmp_path, ratio):
    ran = cli("import", "rvtools", "any.xlsx", "-o", tmp_path / "a.json", "--memory-ratio", ratio)
    assert ran.returncode == 2 and "the memory ratio must be a number" in ran.stderr
