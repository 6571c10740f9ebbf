import pytest

import bilevel_vnt as bv
from tests.io.importers.outcomes import moves, planned, why_not
from tests.io.importers.rvtools.sheets import host, hosts, vm, write

TWO_CLUSTERS = (
    *hosts("e1", "e2"),
    host("f1", cluster="D"),
    vm("a"),
    vm("huge", "f1", gib=200, cluster="D"),
)


def test_a_lone_host_is_a_pod_of_its_own(imported):
    rows = (
        host("paris", cluster=None),
        host("tokyo", cluster=None),
        vm("web", "paris", cluster=None),
    )
    assert "No rack of the pod is left" in why_not(imported(*rows, drain="paris"))


def test_hosts_of_one_name_in_two_vcenters_are_two_racks(imported):
    rows = [host("localhost", cluster=None, VI_SDK_Server=site) for site in "ab"]
    rows += [
        vm(name, "localhost", gib=96, cluster=None, VI_SDK_Server=s)
        for name, s in zip("xyz", "aac", strict=True)
    ]
    result = imported(*rows)
    assert [(rack.id, rack.memory) for rack in result.instance.racks.values()] == [
        ("localhost (a)", 2**17),
        ("localhost (b)", 2**17),
    ]
    assert {v.id: v.rack for v in result.instance.vms.values()} == dict.fromkeys(
        "xy", "localhost (a)"
    )
    with pytest.raises(bv.InputError, match=r"several racks.*localhost \(a\), localhost \(b\)"):
        imported(*rows, drain="localhost")


def test_a_name_in_another_domain_is_no_such_host(imported, tmp_path):
    rows = *hosts("e1.prod.test", "e2.prod.test"), vm("a", "E1")
    elsewhere = vm("b", "e1.dr.test", cluster="DR")
    assert list(imported(*rows, elsewhere).instance.vms) == ["a"]
    (tmp_path / "map.csv").write_text("host,rack\ne1.dr.test,left\n")
    for more, options in (
        ([elsewhere], {"drain": "e1.dr.test"}),
        ([], {"racks": tmp_path / "map.csv"}),
        ([vm("b", "e1.dr.test")], {}),
    ):
        with pytest.raises(
            bv.InputError, match=r"no host 'e1.dr.test'; 'e1.prod.test' is in another"
        ):
            imported(*rows, *more, **options)


def test_without_its_column_a_hosts_cluster_is_that_of_its_vms(imported):
    rows = [{k: v for k, v in row.items() if k != "Cluster" or "VM" in row} for row in TWO_CLUSTERS]
    assert list(imported(*rows).instance.pods) == ["C", "e2 (no cluster)", "D"]


def test_one_cluster_can_be_planned_alone(imported):
    assert planned(imported(*TWO_CLUSTERS, drain="e1")).status == "infeasible"
    result = imported(*TWO_CLUSTERS, drain="e1", clusters=["c"])
    assert moves(result) == {"a": "e2"} and list(result.left_out_names.values()) == [["D"]]
    with pytest.raises(bv.InputError, match="no cluster 'X'; the export has C, D"):
        imported(*TWO_CLUSTERS, clusters="X")
    with pytest.raises(bv.InputError, match="'f1' is in no cluster that you chose"):
        imported(*TWO_CLUSTERS, clusters="C", drain="f1")


def test_a_folder_of_csv_files_reads_like_the_workbook(imported, tmp_path):
    rows = vm("a", Path="[ssd] a.vmx", Template=False), *hosts("e1", "e2")
    sheets = {"vDatastore": [{"Name": "ssd", "Hosts": "e1"}], "vTools": [{"VM": "a"}]}
    (folder := tmp_path / "export").mkdir()
    write(folder, as_csv=True, vInfo=rows[:1], vHost=rows[1:], **sheets)
    instance = bv.import_rvtools(folder).instance
    assert (
        instance == imported(*rows, sheets=sheets).instance
        and instance.vms["a"].attributes["pinned"]
    )
    with (folder / "RVTools_tabvHost.csv").open("a") as file:
        file.write("e3;C;D;16;1024\n")
    with pytest.raises(bv.InputError, match=r"tabvHost.csv, row 4: more cells than the header"):
        bv.import_rvtools(folder)
    (folder / "RVTools_tabvHost.csv").unlink()
    with pytest.raises(bv.InputError, match="there is no CSV file vHost"):
        bv.import_rvtools(folder)


def test_a_row_of_totals_is_no_host(imported):
    result = imported(*hosts("e1", "e2"), host("Total", 32, cluster=None), vm("a"))
    assert list(result.instance.racks) == ["e1", "e2"]
