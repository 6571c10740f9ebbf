"""A folder of CSV files, one for each table."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from bilevel_vnt._runtime.files import require_writable, write_atomically
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import fields, limits
from bilevel_vnt.io.decoding import as_utf8, read_bytes, unreadable
from bilevel_vnt.io.faults import Faults
from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.tables import settings
from bilevel_vnt.io.tables.cells import Grid
from bilevel_vnt.io.tables.csv_cells import for_spreadsheets, to_csv
from bilevel_vnt.io.tables.csv_rows import CsvRows
from bilevel_vnt.io.tables.names import REQUIRED, TABLES, find_tables
from bilevel_vnt.io.tables.writing import Sheet

_EXTENSION = re.compile(r"\.(csv|tsv|txt)(\.gz)?$", re.IGNORECASE)
_HEADERS = {kind.name: kind.required for kind in fields.KINDS} | {"settings": settings.HEADER}


def read_folder(folder: Path) -> tuple[dict[str, Grid], Faults]:
    faults, grids, size = Faults(folder), {}, 0
    stems = table_stems(folder)
    if not stems:
        raise InputError(f"{folder} is a folder without racks.csv and vms.csv")
    for table, name in find_tables(stems, "CSV file", faults).items():
        path = folder / name
        try:
            data = read_bytes(path)
            size += len(data)
            limits.require_within(size, limits.BYTES, "bytes in all tables", path)
            grids[table] = _grid(as_utf8(data, path), table, _HEADERS[table], path)
        except InputError as error:
            faults.add_one_of(table, error.__str__)
    return grids, faults


def read_table(path: Path, table: str, header: tuple[str, ...]) -> Grid:
    """One CSV file by itself. `header` has the columns that it needs."""
    return _grid(as_utf8(read_bytes(path), path), table, header, path)


def table_stems(folder: Path) -> dict[str, str]:
    """The files that could be tables, and their names without the extension."""
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        raise unreadable(folder, error) from error
    visible = (name for name in names if not name.startswith((".", "~")))
    return {name: _EXTENSION.sub("", name) for name in visible if _EXTENSION.search(name)}


def table_files(folder: Path) -> dict[Path, str]:
    """The files that belong to the instance in a folder, and the table that each holds."""
    tables = {folder / name: folded(stem) for name, stem in table_stems(folder).items()}
    return {path: table for path, table in tables.items() if table in TABLES}


def _grid(data: bytes, table: str, header: tuple[str, ...], path: Path) -> Grid:
    most_rows = 2 * limits.RECORDS.get(table, limits.RECORDS["racks"]) + 2**20  # some are empty
    rows = CsvRows(data, header, most_rows, path)
    return Grid(str(path), list(rows), rows.delimiter)


def require_writable_folder(folder: Path) -> None:
    """Only the tables of an instance are ever replaced."""
    if not folder.exists():
        require_writable(folder)
        return
    if not folder.is_dir():
        raise InputError(
            f"cannot write {folder}: it is a file, and a path that does not end in .json, "
            ".json.gz or .xlsx means a folder of CSV files"
        )
    present = {path.name: table for path, table in table_files(folder).items()}
    for name, table in present.items():
        if name != f"{table}.csv":
            raise InputError(f"cannot write {folder}: {name} would compete with {table}.csv")
        if not set(REQUIRED) <= set(present.values()):
            raise InputError(
                f"cannot write {folder}: it holds no instance, but {name} is in the way"
            )
    for table in TABLES:
        require_writable(folder / f"{table}.csv")


def write_folder(sheets: Mapping[str, Sheet], folder: Path) -> None:
    """Empty tables too, so that no older table is left standing."""
    target = folder.resolve()
    texts = {f"{table}.csv": for_spreadsheets(to_csv(*sheet)) for table, sheet in sheets.items()}
    try:
        if target.exists():
            _replace_files(texts, target)
            return
        with tempfile.TemporaryDirectory(prefix=".tables-", dir=target.parent) as scratch:
            (draft := Path(scratch) / "new").mkdir()
            _replace_files(texts, draft)
            draft.rename(target)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from error


def _replace_files(texts: Mapping[str, str], folder: Path) -> None:
    """No system writes five files at once, so a failure or Ctrl-C puts the old ones back."""
    old: dict[Path, bytes | None] = {}
    try:
        for name, text in texts.items():
            old[folder / name] = (folder / name).read_bytes() if (folder / name).exists() else None
            write_atomically(folder / name, text)
    except BaseException:
        for path, content in old.items():
            if content is None:
                path.unlink(missing_ok=True)
            elif path.read_bytes() != content:
                write_atomically(path, content)
        raise
