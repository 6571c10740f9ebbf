"""`--set`: thresholds and attributes that hold for one run, which its plan records."""

from collections.abc import Mapping
from typing import Any

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.tables.cells import value_in
from bilevel_vnt.io.tables.settings import key_named

RECORDED_AS = "set"  # among a plan's options
_THRESHOLDS = ("thresholds.it", "thresholds.bandwidth")


def read_overrides(pairs: Mapping[str, str]) -> dict[str, Any]:
    """Return the values by key, both read as the `settings` table reads them."""
    overrides: dict[str, Any] = {}
    for word, text in pairs.items():
        key = key_named(word.strip())
        if key is None or not (key in _THRESHOLDS or key.startswith("attributes.")):
            raise InputError(
                f"--set takes {', '.join(_THRESHOLDS)} and attributes.NAME, "
                f"not {word!r}{near_miss(word, _THRESHOLDS) if key is None else ''}"
            )
        if key.casefold() in map(str.casefold, overrides):
            raise InputError(f"--set {key} is given twice")
        overrides[key] = value_in(text.strip())
        if isinstance(overrides[key], Refusal) or not text.strip():
            raise InputError(f"--set {key} needs a value, such as 0.8, true or null")
    return overrides


def overridden(instance: Instance, overrides: Mapping[str, Any]) -> Instance:
    """Return the instance under these settings; the same object if they change nothing."""
    if not overrides:
        return instance
    parts: dict[str, Any] = {"thresholds": {}, "attributes": {}}
    for key, value in overrides.items():
        table, _, name = key.partition(".")
        if table not in parts:
            raise InputError(
                f"the plan was made with --set {key}, which this version does not know"
            )
        parts[table][name] = value
    try:
        changed = instance.replace(**parts)
    except InputError as error:
        raise InputError(str(error).replace("replace", "--set", 1)) from error
    same = (changed.thresholds, changed.attributes) == (instance.thresholds, instance.attributes)
    return instance if same else changed


def as_planned(instance: Instance, plan: Plan) -> Instance:
    """Return the instance under the settings that the plan was made with."""
    overrides = plan.options.get(RECORDED_AS) or {}
    if not isinstance(overrides, Mapping):
        raise InputError(f"the plan's options.{RECORDED_AS} must map keys to values")
    return overridden(instance, overrides)
