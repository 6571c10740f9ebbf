"""The rules in `models/`, by name. They are listed without running them, so without Pyomo."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bilevel_vnt.data.flags import as_flag, is_absent
from bilevel_vnt.data.instance import Instance

AUTO = "auto"
_IN_A_WHEEL = Path(__file__).with_name("gallery_files")
_IN_A_CHECKOUT = Path(__file__).parents[2] / "models"
_FLAGS = ("pinned", "drain", "level")  # false counts as absent, unlike a limit of 0


@dataclass(frozen=True)
class Rule:
    name: str
    path: Path
    summary: str
    attributes: Mapping[str, str]  # those that call for it, each with where, as "rack or instance"


@cache
def gallery() -> dict[str, Rule]:
    folder = _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _IN_A_CHECKOUT
    return {path.stem: _rule(path) for path in sorted(folder.glob("*.py"))}


def called_for(pod: Instance) -> dict[str, list[str]]:
    """The rules whose attributes the pod has, each with those attributes as they were typed."""
    c = pod.columns
    present = {
        "VM": _names_in(c.vm_attributes.values()),
        "rack": _names_in(c.rack_attributes.values()),
        "instance": _names_in([pod.attributes]),
    }
    if not any(present.values()):
        return {}
    found = {
        rule.name: [
            present[on][name]
            for name, where in rule.attributes.items()
            for on in where.split(" or ")
            if name in present[on]
        ]
        for rule in gallery().values()
    }
    return {rule: [*dict.fromkeys(names)] for rule, names in found.items() if names}


def unused_attributes(pod: Instance, read: set[str]) -> list[str]:
    """A note on the gallery's attributes that the pod has and no rule has read, if any."""
    unused = [
        f"{name!r} (--model {rule})"
        for rule, names in called_for(pod).items()
        for name in names
        if name.casefold() not in read
    ]
    note = f"No rule used these attributes: {', '.join(unused)}. --model auto applies them all."
    return [note] if unused else []


def _names_in(records: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    return {
        key.casefold(): key
        for attributes in records
        for key, value in attributes.items()
        if not is_absent(value) and not (key.casefold() in _FLAGS and as_flag(value) is False)
    }


def _rule(path: Path) -> Rule:
    module = ast.parse(path.read_text(encoding="utf-8"))
    declared = [
        ast.literal_eval(node.value)
        for node in module.body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "ATTRIBUTES"
    ]
    summary = (ast.get_docstring(module) or "").partition("\n")[0]
    return Rule(path.stem, path, summary, declared[0] if declared else {})
