"""From a draft to an instance: the rules that hold in every form, checked a column at a time."""

import math
from collections import defaultdict
from copy import deepcopy
from itertools import repeat
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.columns import Attributes, Columns
from bilevel_vnt.data.instance import DEFAULT_POD, Instance
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.draft import Draft, References, Table
from bilevel_vnt.io.faults import note, shown, suggestion
from bilevel_vnt.io.fields import FORMAT, RACK_NUMBERS, VERSION

_MIGRATION = ("migration_out", "migration_in")
_MISSING = "is missing"


def require_known_format(head: Table) -> None:
    """Call this first: in a file of another format or version, any other error would mislead."""
    name, version = head.columns["format"][0], head.columns["version"][0]
    if name and name.strip().casefold() != FORMAT:
        raise InputError(f"{head.locate(0, 'format')}: must be {FORMAT!r}, not {shown(name)}")
    if version > VERSION:
        raise InputError(f"{head.locate(0, 'version')}: {newer(version, VERSION)}")
    if version < VERSION:
        head.report([0], "version", f"must be {VERSION}, not {shown(version)}", "range")


def newer(version: float, known: int) -> str:
    return (
        f"format version {shown(version)} is newer than this program reads ({known}); "
        "upgrade bilevel-vnt"
    )


def validated(draft: Draft, name: str) -> Instance:
    """Raises every fault found so far. `name` is for an instance that has none."""
    racks, vms, links, circuits = draft.racks, draft.vms, draft.links, draft.circuits
    thresholds = _thresholds(draft.thresholds)
    for table in (draft.rack_defaults, racks, vms, links):
        _check_numbers(table)
    figures = _rack_figures(racks, draft.rack_defaults, has_links=links.count > 0)
    ports = _ports(racks, draft.rack_defaults)
    bandwidths = (table.columns["circuit_bandwidth"] for table in (racks, draft.rack_defaults))
    default_pod = draft.rack_defaults.columns["pod"][0]
    default_pod = DEFAULT_POD if default_pod is None else default_pod
    pods = [default_pod if pod is None else pod for pod in racks.columns["pod"]]

    rack_index, vm_index = _index(racks), _index(vms)
    home = _positions(vms, "rack", rack_index, "rack")
    source, target = (_positions(links, end, vm_index, "VM") for end in ("source", "target"))
    ends = [_positions(circuits, end, rack_index, "rack") for end in circuits.kind.fields]
    pairs = np.column_stack(ends)
    _check_ports(circuits, pairs, ports.tolist())
    for field, end in zip(circuits.kind.fields, ends, strict=True):
        without = _where(np.append(ports, 1)[end] == 0)
        circuits.report(without, field, "this rack is not optical, so it has no circuit", "optical")
    _check_same_pod(circuits, pods, *ends)
    rack_of = np.append(home, NOBODY)  # NOBODY, the last position, leads to NOBODY again
    _check_same_pod(links, pods, rack_of[source], rack_of[target])
    racks.faults.raise_if_any()
    _note_similar_pods(racks, pods)

    columns = Columns(
        rack_ids=racks.columns["id"],
        rack_pods=pods,
        capacity=np.column_stack([figures[key] for key in ("cpu", "memory", "io", "io")]),
        eps=figures["eps"],
        migration_out=figures["migration_out"],
        migration_in=figures["migration_in"],
        ports=ports,
        circuit_bandwidth=np.nan_to_num(_or_else(*bandwidths), nan=np.inf, posinf=np.inf),
        circuits=pairs,
        vm_ids=vms.columns["id"],
        vnts=vms.columns["vnt"],
        home=home,
        cpu=vms.columns["cpu"],
        memory=vms.columns["memory"],
        size=_or_else(vms.columns["size"], vms.columns["memory"]),
        source=source,
        target=target,
        bandwidth=links.columns["bandwidth"],
        rack_attributes=_rack_attributes(racks, draft.rack_defaults),
        vm_attributes=vms.attributes,
        link_attributes=links.attributes,
    )
    # A file's name may hold bytes that are not text.
    name = draft.head.columns["name"][0] or name.encode(errors="replace").decode()
    return Instance(name, columns, thresholds, draft.head.attributes.get(0, {}))


def _where(flags: Flags) -> list[int]:
    return np.flatnonzero(flags).tolist()


def _or_else(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def _thresholds(table: Table) -> Thresholds:
    given = {name: float(column[0]) for name, column in table.columns.items()}
    for name, share in given.items():
        if share < 0 or share > 1:
            hint = f" (did you mean {share / 100:g}?)" if 5 <= share <= 100 else ""
            problem = f"must be a share between 0 and 1, not {shown(share)}{hint}"
            table.report([0], name, problem, "range")
    return Thresholds(**{name: share for name, share in given.items() if not math.isnan(share)})


def _check_numbers(table: Table) -> None:
    for name in table.kind.numbers:
        values = table.columns[name]
        least = limits.SMALLEST_BANDWIDTH if name in (*_MIGRATION, "circuit_bandwidth") else 0

        def problem(
            position: int, values: Floats = values, least: float = least, name: str = name
        ) -> str:
            value = values[position]
            if value < 0:
                return f"must not be negative, but is {shown(value)}"
            if value == 0 and name == "circuit_bandwidth":
                return "must be above zero; a rack without circuits has optical_ports 0"
            if value == 0:
                return "a migration bandwidth must be above zero"
            return f"must be between {least:g} and {limits.LARGEST:g}, not {shown(value)}"

        table.report(
            _where((values < least) | ((values > limits.LARGEST) & (values < np.inf))),
            name,
            problem,
            "range",
        )
        if name in table.kind.required:
            table.report(_where(np.isnan(values)), name, _MISSING, "missing")


def _rack_figures(racks: Table, defaults: Table, *, has_links: bool) -> dict[str, Floats]:
    figures = {name: _or_else(racks.columns[name], defaults.columns[name]) for name in RACK_NUMBERS}
    eps = figures["eps"]
    for name in RACK_NUMBERS:
        absent = np.isnan(figures[name])
        if name in _MIGRATION:
            problem = "a migration bandwidth must be above zero; it is absent here, and eps is 0"
            none = (eps >= 0) & (eps < limits.SMALLEST_BANDWIDTH)
            racks.report(_where(absent & none), name, problem, "range")
            figures[name] = _or_else(figures[name], np.nan_to_num(eps, nan=1.0))
        elif name in ("io", "eps") and not has_links:
            figures[name] = np.nan_to_num(figures[name])
        else:
            racks.report(_where(absent), name, f"{_MISSING}, here and in rack_defaults", "missing")
    return figures


def _ports(racks: Table, defaults: Table) -> Ints:
    """Return each rack's optical ports. Either of its own two fields outranks the defaults."""
    ports = np.ones(1)
    for table in (defaults, racks):
        optical, given = table.columns["optical"], table.columns["optical_ports"]
        is_odd = (given % 1 > 0) | (given > limits.PORTS)
        table.report(
            _where(is_odd),
            "optical_ports",
            f"must be a whole number up to {limits.PORTS:,}",
            "range",
        )
        for flag, clash in (
            ("false", (optical == 0) & (given > 0)),
            ("true", (optical == 1) & (given == 0)),
        ):
            table.report(
                _where(clash), "optical_ports", f"contradicts optical, which is {flag}", "optical"
            )
        implied = np.where(np.isnan(optical), ports, optical * np.maximum(ports, 1))
        ports = np.clip(_or_else(given, implied), 0, limits.PORTS)
    return ports.astype(np.int64)


def _rack_attributes(racks: Table, defaults: Table) -> Attributes:
    if not (shared := defaults.attributes.get(0)):
        return racks.attributes

    def with_defaults(own: dict[str, Any]) -> dict[str, Any]:
        overridden = {name.casefold() for name in own}
        kept = {k: v for k, v in shared.items() if k in own or k.casefold() not in overridden}
        return deepcopy(kept) | own

    return {r: with_defaults(racks.attributes.get(r, {})) for r in range(racks.count)}


def _index(table: Table) -> dict[Any, int] | None:
    """Each id's position; None if the ids could not be read, which is one fault and not many."""
    ids, index = table.columns["id"], table.index
    if len(index) < table.count or None in index or "" in index:
        index = {}
        repeats = [p for p, key in enumerate(ids) if key and index.setdefault(key, p) != p]

        def problem(position: int) -> str:
            return f"duplicate id; it is also at {table.within_file(index[ids[position]])}"

        table.report(repeats, "id", problem, "duplicate")
        table.report((p for p, key in enumerate(ids) if key is None), "id", _MISSING, "missing")
    return None if table.unread or (table.count and not index) else index


def _positions(table: Table, name: str, index: dict[Any, int] | None, noun: str) -> Ints:
    """The record that each value of a column refers to, or NOBODY."""
    ids = table.columns[name]
    if isinstance(ids, References):
        return ids.positions
    if index is None:
        return np.full(table.count, NOBODY, np.int64)
    positions = np.fromiter(map(index.get, ids, repeat(NOBODY)), np.int64, table.count)
    lost = _where(positions == NOBODY)
    hints: dict[str, str] = {}

    def problem(position: int) -> str:
        key = ids[position]
        if key not in hints:
            hints[key] = suggestion(key, index)
        return f"unknown {noun} {shown(key)}{hints[key]}"

    table.report((p for p in lost if ids[p]), name, problem, "unknown")
    table.report((p for p in lost if ids[p] is None), name, _MISSING, "missing")
    return positions


def _check_ports(circuits: Table, pairs: Ints, ports: list[int]) -> None:
    first, used = dict[frozenset[int], int](), defaultdict[int, list[int]](list)
    for position, pair in enumerate(pairs.tolist()):
        if pair[0] == pair[1] != NOBODY:
            circuits.report([position], "", "a circuit joins two different racks", "loop")
            continue
        if (
            NOBODY not in pair
            and (other := first.setdefault(frozenset(pair), position)) != position
        ):
            problem = f"this circuit is given twice; it is also at {circuits.within_file(other)}"
            circuits.report([position], "", problem, "twice")
            continue
        for end, rack in zip(circuits.kind.fields, pair, strict=True):
            used[rack].append(position)
            if rack != NOBODY and len(used[rack]) > ports[rack] > 0:
                number, name = len(used[rack]), shown(circuits.columns[end][position])
                problem = (
                    f"rack {name} is in {'two' if number == 2 else number} circuits, and its "
                    f"optical_ports is {ports[rack]}; "
                    f"another is at {circuits.within_file(used[rack][0])}"
                )
                circuits.report([position], "", problem, "ports")


def _note_similar_pods(racks: Table, pods: list[str]) -> None:
    """Without a link between them, nothing else would show that one pod has become two."""
    first: dict[str, str] = {}
    for pod in dict.fromkeys(pods):
        if (other := first.setdefault(pod.strip().casefold(), pod)) != pod:
            place = racks.locate(pods.index(pod), "pod")
            note(place, f"{shown(pod)} and {shown(other)} are two different pods")
            return


def _check_same_pod(table: Table, pods: list[str], racks: Ints, others: Ints) -> None:
    numbers = {pod: number for number, pod in enumerate(dict.fromkeys(pods))}
    pod_of = np.array([*(numbers[pod] if pod else NOBODY for pod in pods), NOBODY])
    here, there = pod_of[racks], pod_of[others]

    def problem(position: int) -> str:
        return (
            f"a {table.kind.noun} must stay within a pod, but this one goes from pod "
            f"{shown(pods[racks[position]])} to pod {shown(pods[others[position]])}"
        )

    across = (here != there) & (here != NOBODY) & (there != NOBODY)
    table.report(_where(across), "", problem, "pods")
