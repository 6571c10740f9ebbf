"""Reading an instance in any of its forms. It never runs code."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.decoding import as_utf8, read_bytes
from bilevel_vnt.io.draft import Draft
from bilevel_vnt.io.json.fast_reading import strict_draft
from bilevel_vnt.io.json.layout import collector_paused
from bilevel_vnt.io.json.tolerant_reading import document_draft
from bilevel_vnt.io.json_values import parse_file, require_modest
from bilevel_vnt.io.tables.csv_folder import read_folder
from bilevel_vnt.io.tables.reading import tables_draft
from bilevel_vnt.io.tables.workbook_reading import read_workbook
from bilevel_vnt.io.validation import validated

_ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED_EXCEL = b"\xd0\xcf\x11\xe0"


def load(path: FilePath) -> Instance:
    """Read and validate an instance. An `InputError` lists what is wrong, and where.

    Args:
        path: A JSON file (which may be gzipped), a folder of CSV files, or xlsx.

    Examples:
        >>> bv.load("instances/shop.json")
        <Instance 'shop': pods=1 racks=4 vms=8 links=6>
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes a path, not a {type(path).__name__}; see from_records")
    source = Path(path)
    with collector_paused():
        if os.path.isdir(source):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
            return validated(tables_draft(*read_folder(source)), source.resolve().name)
        return validated(_file_draft(source), Path(source.name.removesuffix(".gz")).stem)


def from_document(document: Mapping[str, Any], name: str = "instance") -> Instance:
    """An instance from the content of an instance file, as `json.load` gives it."""
    with collector_paused():
        return validated(document_draft(document, name), name)


def _file_draft(path: Path) -> Draft:
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return tables_draft(*read_workbook(data, path))
    if data.startswith(_OLD_OR_ENCRYPTED_EXCEL):
        raise InputError(f"{path} is an old or encrypted workbook; save it as a plain .xlsx")
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(f"{path} is one table; give the folder that holds racks.csv and vms.csv")
    data = as_utf8(data, path)
    require_modest(data, path)
    return strict_draft(data, path) or document_draft(parse_file(data, path), path)
