"""Saving an instance, in the form that its path names."""

import gzip
from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt.files import FilePath, write_atomically
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.instance.json_writing import to_json


def save(instance: Instance, path: FilePath) -> None:
    data = to_json(instance)
    write_atomically(path, gzip.compress(data, 4, mtime=0) if Path(path).suffix == ".gz" else data)


def to_document(instance: Instance) -> dict[str, Any]:
    """The content of the instance's JSON file, as `json.load` would give it."""
    return msgspec.json.decode(to_json(instance))
