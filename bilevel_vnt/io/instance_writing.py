"""Saving an instance, in the form that its path names."""

import gzip
from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt._runtime.files import FilePath, descriptor_of, require_writable, write_atomically
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError, import_extra
from bilevel_vnt.io.json.layout import collector_paused
from bilevel_vnt.io.json.writing import to_json
from bilevel_vnt.io.tables.csv_folder import require_writable_folder, write_folder
from bilevel_vnt.io.tables.workbook_writing import to_xlsx
from bilevel_vnt.io.tables.writing import sheets_of


def save(instance: Instance, path: FilePath) -> None:
    """Write an instance. A failure leaves what was there.

    Args:
        instance: The datacenter, from `load`.
        path: A .json, .json.gz or .xlsx file. Any other path is a folder of CSV files, in which
            only the five tables are replaced.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> bv.save(shop, "shop.json.gz")
        >>> bv.load("shop.json.gz") == shop
        True
    """
    if not isinstance(instance, Instance):
        raise InputError(f"save takes an instance first, not a {type(instance).__name__}")
    target = Path(path)
    require_savable(target)
    form = _form(target)
    with collector_paused():
        if form == "folder":
            write_folder(sheets_of(instance), target)
        elif form == ".xlsx":
            write_atomically(target, to_xlsx(sheets_of(instance), target))
        elif form == ".gz":
            write_atomically(target, gzip.compress(to_json(instance), compresslevel=4, mtime=0))
        else:
            write_atomically(target, to_json(instance))


def require_savable(path: FilePath) -> None:
    """Fail before long work where `save` would fail after it."""
    form = _form(Path(path))
    if form == ".xlsx":
        import_extra("openpyxl", "xlsx")
    (require_writable_folder if form == "folder" else require_writable)(Path(path))


def _form(path: Path) -> str:
    if path.suffix.lower() in (".json", ".gz", ".xlsx"):
        return path.suffix.lower()
    return (
        ".json"
        if descriptor_of(path) is not None or path.is_char_device() or path.is_fifo()
        else "folder"
    )


def to_document(instance: Instance) -> dict[str, Any]:
    """The content of the instance's JSON file, as `json.load` would give it."""
    with collector_paused():
        return msgspec.json.decode(to_json(instance))
