"""Reading a plan file."""

from pathlib import Path

import msgspec

from bilevel_vnt.errors import InputError
from bilevel_vnt.files import FilePath
from bilevel_vnt.plan.plan import Plan


def load_plan(path: FilePath) -> Plan:
    """Read a plan file. Fields that this version does not know are passed over."""
    try:
        document = msgspec.json.decode(Path(path).read_bytes())
        return msgspec.convert(document, Plan)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except msgspec.MsgspecError as error:
        raise InputError(f"{path} is not a plan file: {error}") from error
