"""Reading a plan file."""

from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt.data.plan import PLAN_FORMAT, PLAN_VERSION, Plan, Status
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.decoding import as_utf8, read_bytes
from bilevel_vnt.io.faults import Faults, meant_to_be, shown
from bilevel_vnt.io.json.layout import collector_paused
from bilevel_vnt.io.json_values import Refusal, parse_file, plain, require_modest
from bilevel_vnt.io.validation import newer

_NESTING = 2 * limits.NESTING  # the details of a pod may quote an attribute
_FIELDS = {field.encode_name: field for field in msgspec.structs.fields(Plan)}


def load_plan(path: FilePath) -> Plan:
    """Read a plan. Fields that this version does not know are passed over.

    Args:
        path: A file from `Plan.save` or `solve --output`.

    Examples:
        >>> bv.solve(bv.load("instances/shop.json")).save("plan.json")
        >>> bv.load_plan("plan.json").latency
        3.2
    """
    source = Path(path)
    if source.suffix.lower() in (".xlsx", ".csv"):
        raise InputError(f"{source} is not a plan file: a plan is JSON")
    data = as_utf8(read_bytes(source), source)
    require_modest(data, source)
    with collector_paused():
        document = parse_file(data, source)
        _require_plan_format(document, source)
        return _plan(document, Faults(source))


def _require_plan_format(document: Any, path: Path) -> None:
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a plan file: it holds {shown(document)}, not an object")
    name, version = document.get("format", PLAN_FORMAT), document.get("version", PLAN_VERSION)
    if name != PLAN_FORMAT:
        raise InputError(f"{path} is not a plan file: its format is {shown(name)}")
    if not any(field.required and key in document for key, field in _FIELDS.items()):
        raise InputError(f"{path} is not a plan file: it has no status and no migrations")
    if type(version) in (int, float) and version > PLAN_VERSION:
        raise InputError(f"{path}: version: {newer(version, PLAN_VERSION)}")
    if version not in (PLAN_VERSION, str(PLAN_VERSION)):
        raise InputError(f"{path}: version: must be {PLAN_VERSION}, not {shown(version)}")


def _plan(document: dict[str, Any], faults: Faults) -> Plan:
    """A field at a time, so that one run names the fault of each."""
    values = {}
    for key in getattr(document, "repeated", ()):
        faults.add(str(faults.source), f"duplicate key {shown(key)}")
    for key, field in _FIELDS.items():
        place = f"{faults.source}: {key}"
        if key not in document:
            if field.required:
                faults.add(place, f"is missing{meant_to_be(key, document.keys() - _FIELDS.keys())}")
            continue
        try:
            value = plain(document[key], _NESTING)
            value = _ids_as_text(value) if key in ("migrations", "circuits") else value
            values[field.name] = _converted(value, field.type)
        except Refusal as refusal:
            faults.add(place + refusal.path, str(refusal))
        except msgspec.ValidationError as error:
            problem, _, within = str(error).removesuffix("`").partition(" - at `$")
            if key == "status":
                problem = f"must be one of {', '.join(Status)}, not {shown(document[key])}"
            faults.add(place + within, problem if within or key == "status" else str(error))
    faults.raise_if_any()
    return Plan(**values)


def _converted(value: Any, wanted: Any) -> Any:
    try:
        return msgspec.convert(value, wanted)
    except msgspec.ValidationError:
        # Other programs write a count as 3.0, or a number as text, which may be "nan".
        converted = msgspec.convert(value, wanted, strict=False)
        plain(msgspec.to_builtins(converted), _NESTING)
        return converted


def _ids_as_text(value: Any) -> Any:
    """An instance may have numbers for ids, and so may a plan that was written for it."""
    if isinstance(value, list):
        return [_ids_as_text(item) for item in value]
    if isinstance(value, dict):
        return value | {k: str(value[k]) for k in ("vm", "from", "to") if type(value.get(k)) is int}
    return str(value) if type(value) is int else value
