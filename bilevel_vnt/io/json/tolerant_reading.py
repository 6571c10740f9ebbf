"""The tolerant way to read a JSON document, or Python values of the same shape."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import fields, limits
from bilevel_vnt.io.cleaning import clean, clean_attributes
from bilevel_vnt.io.draft import REPORTED, Draft, Table, json_locator
from bilevel_vnt.io.faults import Faults, shown, suggestion
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.validation import require_known_format

_PARTS = (fields.THRESHOLDS, fields.RACK_DEFAULTS, *fields.KINDS)


def document_draft(document: object, source: object) -> Draft:
    """`source` names the document in messages."""
    if not isinstance(document, Mapping):
        raise InputError(
            f"{source}: an instance is an object with racks and vms, not {shown(document)}"
        )
    faults = Faults(source)
    head = _table(fields.HEAD, [document], faults)
    require_known_format(head)
    parts = {}
    for kind in _PARTS:
        given = head.columns.pop(kind.name, [None])[0]
        if not kind.noun:
            parts[kind.name] = _table(kind, [{} if given is None else given], faults)
            continue
        records = _listed(kind, given, head)
        read = _circuits if kind is fields.CIRCUITS else _table
        parts[kind.name] = read(kind, records or [], faults)
        parts[kind.name].unread = records is None
    return Draft(head=head, **parts)


def _listed(kind: Kind, given: Any, head: Table) -> Sequence[Any] | None:
    """None after a fault."""
    if given is None and kind in (fields.LINKS, fields.CIRCUITS):
        return []
    if not isinstance(given, list | tuple):
        problem = "is missing" if given is None else f"must be a list, not {shown(given)}"
    elif kind is fields.RACKS and not given:
        problem = "there must be at least one rack"
    else:
        limits.require_records(len(given), kind.name, head.faults.source)
        return given
    head.report([0], kind.name, problem, "shape")
    return None


def _keys_of(kind: Kind) -> tuple[str, ...]:
    if kind is fields.HEAD:
        return (*kind.fields, *(part.name for part in _PARTS), "attributes", "$schema")
    return kind.fields if kind is fields.THRESHOLDS else (*kind.fields, "attributes")


@lru_cache(maxsize=1024)
def _meaning(key: object, known: tuple[str, ...]) -> str | None:
    return next((name for name in known if folded(name) == folded(str(key))), None)


def _table(kind: Kind, records: Sequence[Any], faults: Faults) -> Table:
    table = Table(kind, len(records), json_locator(faults.source, kind), faults)
    known = _keys_of(kind)
    exact = frozenset(known)
    odd = [p for p, r in enumerate(records) if type(r) is not dict or not exact.issuperset(r)]
    tidy, problems = list(records), []
    for position in odd:
        tidy[position], found = _tidied(records[position], kind, known)
        problems += [(position, *one) for one in found]
    table.columns = {name: [record.get(name) for record in tidy] for name in known}
    for position, key, problem in problems:
        table.report([position], key, problem, "key")

    for position, attributes in enumerate(table.columns.pop("attributes", ())):
        if attributes is not None:
            table.gather_attributes(position, attributes, {})
    clean(table)
    clean_attributes(table)
    return table


def _tidied(
    record: Any, kind: Kind, known: tuple[str, ...]
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The record under its proper keys, and what is wrong with which of its keys."""
    if not isinstance(record, Mapping):
        reported = dict.fromkeys(kind.fields, REPORTED)
        return reported, [("", f"must be an object, not {shown(record)}")]
    tidy: dict[str, Any] = {}
    problems = []
    repeated = list(getattr(record, "repeated", ()))
    for key, value in record.items():
        name = _meaning(key, known)
        if name is None:
            problems.append(("", f"unknown key {shown(key)}{_advice(str(key), known)}"))
        elif name in tidy:
            repeated.append(name)
        else:
            tidy[name] = value
    problems += [("", f"duplicate key {shown(key)}") for key in repeated]
    return tidy, problems


@lru_cache(maxsize=1024)
def _advice(key: str, known: tuple[str, ...]) -> str:
    if hint := suggestion(key, known):
        return hint
    own = "; your own data goes in 'attributes'" if "attributes" in known else ""
    return f" (the keys are {', '.join(name for name in known if name != '$schema')}{own})"


def _circuits(kind: Kind, pairs: Sequence[Any], faults: Faults) -> Table:
    table = Table(kind, len(pairs), json_locator(faults.source, kind), faults)
    table.columns = {end: [REPORTED] * len(pairs) for end in kind.fields}
    for position, pair in enumerate(pairs):
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if isinstance(pair, list | tuple) and len(pair) == 2:
            for end, rack in zip(kind.fields, pair, strict=True):
                table.columns[end][position] = rack
        else:
            problem = f'must be a pair of racks like ["r1", "r2"], not {shown(pair)}'
            table.report([position], "", problem, "shape")
    clean(table)
    return table
