import openpyxl
import pytest

import bilevel_vnt as bv
from tests.support import SHOP

VMS = ["VM", "Powerstate", "Template", "CPUs", "Memory", "Host", "Cluster"]
HOSTS = ["Host", "Cluster", "# CPU", "# Cores", "# Memory", "in Maintenance Mode"]
SPELLINGS = [
    (VMS, HOSTS),
    ([*VMS[:4], "Memory MB", *VMS[5:]], [*HOSTS[:4], "# Memory MiB", HOSTS[5]]),
    (
        [f"vInfo{name}" for name in ("VMName", *VMS[1:])],
        [
            f"vHost{n}"
            for n in ("Name", "Cluster", "NumCpu", "NumCpuCores", "MemorySize", "inMaintenanceMode")
        ],
    ),
]
LIMIT = {"max_parallel_moves": 8}
TWO_HOSTS = [["esx1.corp.test", "A", 2, 16, "65,536", "False"], ["ESX2", "A", 2, "8", 4096, True]]


def workbook(folder, vms, hosts=TWO_HOSTS, headers=SPELLINGS[0]):
    book = openpyxl.Workbook()
    for name, header, rows in zip(("vInfo", "vHost"), headers, (vms, hosts), strict=True):
        sheet = book.create_sheet(name)
        for row in (header, [], *rows):
            sheet.append(row)
    book.save(folder / "export.xlsx")
    return folder / "export.xlsx"


def vm(name, host="esx1", memory=1024, state="poweredOn", template="False", cluster="A"):
    return [name, state, template, 2, memory, host, cluster]


@pytest.mark.parametrize("headers", SPELLINGS)
def test_an_untidy_export_is_read_whole(headers, tmp_path):
    vms = [
        vm("a", "ESX1", "2,048"),
        vm("a", "esx2.corp.test"),
        vm("a (2)"),
        vm("off", state="poweredOff"),
    ]
    vms += [vm("base", template=True), vm("lost", "esx9"), vm(7)]
    imported = bv.import_rvtools(workbook(tmp_path, vms, headers=headers), cpu_ratio=3)
    racks = [
        (r.id, r.pod, r.cpu, r.memory, r.optical, r.attributes)
        for r in imported.instance.racks.values()
    ]
    assert racks == [
        ("esx1.corp.test", "A", 48, 65536, False, LIMIT),
        ("ESX2", "A", 24, 4096, False, LIMIT | {"drain": True}),
    ]
    placed = [(v.id, v.rack, v.memory) for v in imported.instance.vms.values()]
    assert placed == [
        ("a", "esx1.corp.test", 2048),
        ("a (3)", "ESX2", 1024),
        ("a (2)", "esx1.corp.test", 1024),
        ("7", "esx1.corp.test", 1024),
    ]
    assert list(imported.left_out_names.values()) == [["off"], ["base"], ["lost"]]
    assert any("10 Gbit/s" in sentence for sentence in imported.assumed)


def test_addresses_and_namesakes_are_different_hosts(tmp_path):
    names = [
        ("10.0.0.1", "A"),
        ("10.0.0.2", "A"),
        ("esx.a.test", "A"),
        ("esx.b.test", "B"),
        ("solo", None),
    ]
    hosts = [[name, cluster, 1, 4, 4096, "False"] for name, cluster in names]
    vms = [vm("x", "10.0.0.2"), vm("y", "esx", cluster="B"), vm("z", "10.0.0.3")]
    instance = bv.import_rvtools(workbook(tmp_path, vms, hosts)).instance
    assert {v.id: v.rack for v in instance.vms.values()} == {"x": "10.0.0.2", "y": "esx.b.test"}
    assert list(instance.pods) == ["A", "B", "solo (no cluster)"]


def test_racks_and_links_come_from_tables(tmp_path):
    (tmp_path / "map.csv").write_text("Host;Rack\nESX1;left\nesx2.corp.test;left\n")
    (tmp_path / "links.csv").write_text("source,target,bandwidth\nx,y,5\nx,off,1\n")
    file = workbook(tmp_path, [vm("x"), vm("y", "esx2"), vm("off", state="poweredOff")])
    imported = bv.import_rvtools(
        file, cpu_ratio=1, racks=tmp_path / "map.csv", links=tmp_path / "links.csv"
    )
    (rack,) = imported.instance.racks.values()
    assert (rack.id, rack.cpu, rack.attributes) == ("left", 16, LIMIT)  # esx2 is in maintenance
    assert [link.bandwidth for link in imported.instance.links] == [5]
    assert ["x to off"] in imported.left_out_names.values()
    (tmp_path / "links.csv").write_text("source,target,bandwidth\nx,yy,5\n")
    with pytest.raises(bv.InputError, match=r"links.csv, row 2, column target.*unknown VM 'yy'"):
        bv.import_rvtools(file, links=tmp_path / "links.csv")


@pytest.mark.parametrize(
    ("vms", "headers", "message"),
    [
        (
            [vm("x", memory="lots")],
            SPELLINGS[0],
            "sheet vInfo, row 3, column Memory: must be a number",
        ),
        ([vm("x", memory=None)], SPELLINGS[0], "row 3, column Memory: is missing"),
        ([vm("x", state="asleep")], SPELLINGS[0], "row 3, column Powerstate"),
        ([], (VMS, HOSTS[:4]), "sheet vHost, row 1: there is no column '# Memory'"),
        (
            [],
            (VMS, [*HOSTS[:3], "Speed", *HOSTS[4:]]),
            "sheet vHost, row 3, column # Cores: is missing",
        ),
    ],
)
def test_a_fault_names_its_sheet_and_row(vms, headers, message, tmp_path):
    with pytest.raises(bv.InputError, match=message):
        bv.import_rvtools(workbook(tmp_path, vms, headers=headers))


def test_another_kind_of_file_is_refused(tmp_path):
    bv.save(bv.load(SHOP), tmp_path / "shop.xlsx")
    for file, message in (
        (SHOP, "not an xlsx workbook"),
        (tmp_path / "shop.xlsx", "no sheet vInfo"),
    ):
        with pytest.raises(bv.InputError, match=message):
            bv.import_rvtools(file)
