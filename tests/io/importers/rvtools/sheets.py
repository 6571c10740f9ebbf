"""RVTools rows in brief. A host has 16 cores and 128 GiB, and a VM 2 vCPUs and 16 GiB."""

import csv

import openpyxl


def host(name, cores=16, cluster="C", **more):
    return _row(more, Host=name, Cluster=cluster) | {"# Cores": cores, "# Memory": 2**17}


def hosts(*names):
    return [host(name) for name in names]


def vm(name, on="e1", cpus=2, gib=16, cluster="C", **more):
    return _row(more, VM=name, Host=on, Cluster=cluster, CPUs=cpus, Memory=gib * 1024)


def filler(on):
    """With it, one more VM makes the host hot. So only a rule sends a VM there."""
    return vm(f"filler-{on}", on, gib=80)


def _row(more, **cells):
    """An underscore in a keyword stands for a space."""
    return cells | {key.replace("_", " "): value for key, value in more.items()}


def write(folder, *, as_csv=False, **sheets):
    """Write the rows of each sheet, and return the path to import."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        header = list({key: None for row in rows for key in row})
        table = [header, *([row.get(key) for key in header] for row in rows)]
        if as_csv:
            with (folder / f"RVTools_tab{name}.csv").open("w", newline="") as file:
                csv.writer(file, delimiter=";").writerows(table)
        else:
            sheet = book.create_sheet(name)
            for row in table:
                sheet.append(row)
    if not as_csv:
        book.save(folder / "export.xlsx")
    return folder if as_csv else folder / "export.xlsx"
