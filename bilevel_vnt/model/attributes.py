"""The user's `attributes`, read for a model file: of the right kind, or a clear error."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

from bilevel_vnt.data.arrival_rules import ZoneGroup
from bilevel_vnt.data.columns import ATTRIBUTE_TABLES
from bilevel_vnt.data.flags import as_flag, spellings
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError, ModelError, near_miss


class Attributes:
    """Reads the attributes of a model's pod, and checks their values.

    A name matches in any letter case, and a null or empty value counts as absent. If no record has
    the attribute and there is no default, the plan gets a note.

    A `kind` is "flag" (true, yes or 1; false, no or 0), "count", "number" (from 0), "positive",
    "name", "names", "racks", "counts" or "object". "names" and "racks" take one value or a list,
    and give a list. "counts" takes a count, or counts by name.

    Args:
        model: A model from `build_model`, or the one that `customize` is given.

    Examples:
        >>> model = bv.build_model(bv.load("instances/shop-rules.json"))
        >>> set(bv.Attributes(model).of_racks("drain", "flag").values())
        {True}
    """

    def __init__(self, model: Any) -> None:
        self._model = model

    def of_vms(self, name: str, kind: str, *, default: Any = None) -> dict[str, Any]:
        """The values by VM id. Without a default, absent values and false flags are left out."""
        return self._read("VM", self._model.instance.vms, name, kind, default)

    def of_racks(self, name: str, kind: str, *, default: Any = None) -> dict[str, Any]:
        """As `of_vms`, by rack id."""
        return self._read("rack", self._model.instance.racks, name, kind, default)

    def of_instance(self, name: str, kind: str, *, default: Any = None) -> Any:
        """The instance's value, which all of its pods share, or else the default."""
        instance = self._model.instance
        values = self._read("instance", {instance.name: instance}, name, kind, default)
        return values.get(instance.name)

    def groups(self, name: str) -> dict[str, list[str]]:
        """The VMs that give the same name in this attribute, by that name: two or more each."""
        members: dict[str, list[str]] = {}
        for vm, groups in self.of_vms(name, "names").items():
            for group in groups:
                members.setdefault(group, []).append(vm)
        if alone := [repr(group) for group, vms in members.items() if len(vms) == 1]:
            self._model.notes.append(
                f"These {name!r} groups have only one VM in the pod, so they bind nothing: "
                f"{', '.join(alone[:5])}{' and more' if alone[5:] else ''}."
            )
        return {group: vms for group, vms in members.items() if len(vms) > 1}

    def zone_groups(self, name: str, **numbers: int | None) -> list[ZoneGroup]:
        """The groups of an attribute such as {"web": {"by": "zone"}}, or just {"web": "zone"}.

        `by` is the attribute of racks that names their zone. `others` gives what each zone counts
        besides, as in {"east": 1}. `numbers` are further keys from 1, with their defaults. Members
        must agree on all these. One with "only": "counted" is not tested when it arrives, and one
        with "only": "bound" is not counted.
        """
        settings: dict[str, dict[str, Any]] = {}
        roles: dict[str, dict[str, str | None]] = {}
        for vm, own in self.of_vms(name, "object").items():
            for group, given in own.items():
                setting = _zone_setting(given, numbers, f"VM {vm!r}: group {group!r} of {name!r}")
                roles.setdefault(group, {})[vm] = setting.pop("only")
                if settings.setdefault(group, setting) != setting:
                    raise InputError(
                        f"the members of group {group!r} in {name!r} must name the same attribute "
                        "of racks, and give the same limit"
                    )
        zones = {
            by: self.of_racks(by, "name") for by in sorted({s["by"] for s in settings.values()})
        }
        return [
            ZoneGroup(
                group,
                zone_of=zones[setting["by"]],
                home={vm: self._model.instance.vms[vm].rack for vm in roles[group]},
                bound=frozenset(vm for vm, only in roles[group].items() if only != "counted"),
                counted=frozenset(vm for vm, only in roles[group].items() if only != "bound"),
                others=setting["others"],
                numbers={key: setting[key] for key in numbers},
            )
            for group, setting in settings.items()
        ]

    def resources(self) -> dict[str, tuple[dict[str, float], dict[str, float]]]:
        """For `gpu`, `disk` and the instance's `resources`: what each VM needs, and each rack has.

        A resource that no VM needs, or that no rack states, is left out.
        """
        names = ["gpu", "disk", *self.of_instance("resources", "names", default=[])]
        found, racks = (
            dict[str, tuple[dict[str, float], dict[str, float]]](),
            self._model.instance.racks.values(),
        )
        for name in {name.casefold(): name for name in names}.values():
            self._model.attributes_read.add(name.casefold())
            if any(spellings(rack.attributes, name) for rack in racks):
                needs = {vm: n for vm, n in self.of_vms(name, "number", default=0).items() if n}
                found |= {name: (needs, self.of_racks(name, "number", default=0))} if needs else {}
        return found

    def _read(
        self, noun: str, records: Mapping[str, Any], name: str, kind: str, default: Any
    ) -> dict[str, Any]:
        if kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
        self._model.attributes_read.add(name.casefold())
        if name.casefold() not in self._model._as_built.attributes:
            remember_attributes(self._model, [name])
        values = {} if default is None else dict.fromkeys(records, default)
        for key, record in records.items():
            typed = spellings(record.attributes, name)
            if not typed:
                continue
            given = record.attributes[typed[0]]
            if name not in typed and any(record.attributes[other] != given for other in typed):
                raise InputError(f"{noun} {key!r}: {' and '.join(map(repr, typed))} disagree")
            value = self._checked(given, kind, f"{noun} {key!r}: the attribute {name!r}")
            if value is not False or default is not None:
                values[key] = value
        if not values and default is None:
            others = {key for record in records.values() for key in record.attributes}
            others = {key for key in others if key.casefold() != name.casefold()}
            nobody = "The instance does not set" if noun == "instance" else f"No {noun} sets"
            self._model.notes.append(
                f"{nobody} the attribute {name!r}{near_miss(name, sorted(others))}, "
                "so its rule binds nothing."
            )
        return values

    def _checked(self, given: Any, kind: str, where: str) -> Any:
        convert, expected = _KINDS[kind]
        value = convert(given)
        if value is None:
            text = "the text " if isinstance(given, str) else ""
            raise InputError(f"{where} must be {expected}, not {text}{given!r}")
        racks = self._model.instance.racks
        for rack in value if kind == "racks" else ():
            if rack not in racks:
                raise InputError(
                    f"{where} names {rack!r}, which is not a rack of its pod"
                    + (_LIST_HINT if _looks_like_several(rack) else near_miss(rack, racks))
                )
        if kind == "names" and isinstance(given, str) and _looks_like_several(given):
            raise InputError(f"{where} is the text {given!r}{_LIST_HINT}")
        return value


def remember_attributes(model: Any, names: Iterable[str]) -> None:
    """Keep the present values of these attributes, from which the model's rules were made."""
    for name, values in _values_of(model.instance, names).items():
        model._as_built.attributes.setdefault(name, deepcopy(values))


def require_same_attributes(model: Any) -> None:
    """Refuse an edit that came too late for the rule which reads that attribute."""
    remembered = model._as_built.attributes
    now = _values_of(model.instance, remembered)
    if stale := [name for name in remembered if now[name] != remembered[name]]:
        raise ModelError(
            f"the attribute {stale[0]!r} was edited after the model's rules had read it; build "
            "the model again, or give each variant its own instance with instance.replace(...)"
        )


def _values_of(pod: Instance, names: Iterable[str]) -> dict[str, dict[Any, Any]]:
    values: dict[str, dict[Any, Any]] = {name.casefold(): {} for name in names}
    tables = {table: pod.columns.attributes_in(table) for table in ATTRIBUTE_TABLES if values}
    for table, records in (tables | {"instance": {0: dict(pod.attributes)}}).items():
        for position, attributes in records.items():
            for key in (key for key in attributes if key.casefold() in values):
                value = attributes[key]
                plain = value.tolist() if hasattr(value, "tolist") else value
                values[key.casefold()][table, position, key] = plain
    return values


def _zone_setting(given: Any, numbers: Mapping[str, int | None], where: str) -> dict[str, Any]:
    defaults: dict[str, Any] = {"by": None, "only": None, "others": {}, **numbers}
    setting = defaults | (dict(given) if isinstance(given, Mapping) else {"by": given})
    setting |= {"others": _counts(setting["others"])} | {n: _count(setting[n]) for n in numbers}
    if not (
        setting.keys() == defaults.keys()
        and isinstance(setting["by"], str)
        and setting["only"] in (None, "bound", "counted")
        and isinstance(setting["others"], dict)
        and all(setting[key] for key in numbers)
    ):
        example = {key: 1 for key, default in numbers.items() if default is None} | {"by": "zone"}
        raise InputError(
            f"{where} must name an attribute of racks: it must be like {json.dumps(example)}, "
            f"not {given!r}"
        )
    return setting


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _names(value: Any) -> list[str] | None:
    """A spreadsheet turns a name such as 7 into a number."""
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) or (_is_number(item) and item % 1 == 0) for item in items):
        return None
    return list(dict.fromkeys(item if isinstance(item, str) else str(int(item)) for item in items))


def _count(value: Any) -> int | None:
    return int(value) if _is_number(value) and value % 1 == 0 else None


def _counts(value: Any) -> int | dict[str, int | None] | None:
    if not isinstance(value, Mapping):
        return _count(value)
    counts = {str(name): _count(count) for name, count in value.items()}
    return None if None in counts.values() else counts


def _looks_like_several(text: str) -> bool:
    return any(separator in text for separator in ",;[")


_LIST_HINT = '; write several as a JSON list, such as ["a", "b"]'
_KINDS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "flag": (as_flag, "true or false"),
    "count": (_count, "a whole number from 0"),
    "counts": (_counts, 'a whole number from 0, or such numbers by name, as in {"web": 1}'),
    "number": (lambda v: float(v) if _is_number(v) else None, "a number from 0"),
    "positive": (lambda v: float(v) if _is_number(v) and v > 0 else None, "a number above 0"),
    "name": (lambda v: names[0] if (names := _names([v])) else None, "a name"),
    "names": (_names, "a name or a list of names"),
    "object": (lambda v: dict(v) if isinstance(v, Mapping) else None, "an object"),
    "racks": (_names, "a rack id or a list of rack ids"),
}
