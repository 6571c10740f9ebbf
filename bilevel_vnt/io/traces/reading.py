"""From a trace's tables to a Trace. A row takes about 20 bytes once it is read."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from struct import Struct
from typing import Any

import numpy as np

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.trace import DEMAND, LINK, Trace
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.cleaning import as_number, as_text
from bilevel_vnt.io.faults import Faults, meant_to_be, note, shown, suggestion
from bilevel_vnt.io.fields import Kind
from bilevel_vnt.io.json_values import Refusal
from bilevel_vnt.io.notation import Notation
from bilevel_vnt.io.tables.cells import TOO_MANY_CELLS, text_in
from bilevel_vnt.io.tables.headers import ROWS_SEARCHED, Header, find_header, read_header
from bilevel_vnt.io.traces.sources import Source, sources_of
from bilevel_vnt.io.traces.steps import Steps

_LINKS, _DEMANDS = ("source", "target", "bandwidth"), ("vm", "cpu", "memory")
_NUMBERS = ("step", "bandwidth", "cpu", "memory")
_KIND = Kind("trace", "row", ("step", *_LINKS, *_DEMANDS), _NUMBERS, ("step",))
_COLUMNS = "step with source, target and bandwidth, or step with vm and cpu, memory or both"
_LINK, _DEMAND = Struct("=iiid"), Struct("=iidd")
_DIGIT = re.compile(r"(?<=.)\d|[2-9]")
_WITH_A_POINT = re.compile(r"(\d+)[.,]0+")  # as NumPy and pandas write a numbered VM


def read_trace(given: Any, instance: Instance) -> Trace:
    """Read and validate a trace for this instance. An InputError lists what is wrong, and where."""
    reader = _Reader(instance)
    for source in sources_of(given):
        reader.read(source)
    position, labels = reader.steps.in_order()
    if not labels:
        raise InputError("the trace has no rows")
    links, demands = np.frombuffer(reader.links, LINK), np.frombuffer(reader.demands, DEMAND)
    for table in (links, demands):
        table["step"] = np.array(position, np.int32)[table["step"]]
        table.sort()
    _require_one_demand_a_step(demands, labels, instance)
    if links["bandwidth"].any() and not instance.columns.capacity[:, 2].any():
        raise InputError("the trace has links, so the racks need `io` and `eps`; all have io 0")
    return Trace(labels, links, demands)


class _Reader:
    def __init__(self, instance: Instance) -> None:
        self.columns, self.steps = instance.columns, Steps()
        self.links, self.demands, self._rows = bytearray(), bytearray(), 0
        self._pod_of = [self.columns.rack_pods[rack] for rack in self.columns.home.tolist()]
        self._vm = lru_cache(maxsize=2**16, typed=True)(self._position)

    def read(self, source: Source) -> None:
        faults = Faults(source.place)
        start, header = _header(source, faults)
        faults.raise_if_any()
        notation = _notation(source, start, header)

        @lru_cache(maxsize=2**12, typed=True)
        def step(cell: Any) -> int:
            return self.steps.number(cell, notation, source.place)

        def amount(cell: Any) -> float:
            if not 0 <= (value := as_number(cell, notation)) <= limits.LARGEST:
                raise Refusal(f"must be between 0 and {limits.LARGEST:g}, not {shown(value)}")
            return value + 0.0

        readers = dict.fromkeys(_NUMBERS, amount) | {"step": step}
        for number, row in _numbered(source, start):
            self._rows += 1
            limits.require_within(self._rows, limits.TRACE_ROWS, "rows", source.place)
            if fault := self._add(row, header, readers, source.delimiter):
                column, problem = fault
                where = f"{source.place}, row {number}" + (f", column {column}" if column else "")
                faults.add_one_of(column, f"{where}: {problem}".__str__)
        faults.raise_if_any()

    def _add(
        self,
        row: list[Any],
        header: Header,
        readers: Mapping[str, Callable[[Any], Any]],
        mark: str | None,
    ) -> tuple[str, str] | None:
        """Keep the row, or else return the column and the words of its first fault."""
        if mark and len(row) > len(header.row):
            return "", TOO_MANY_CELLS
        values = {}
        for name, column in header.fields.items():
            if column < len(row) and row[column] is not None:
                try:
                    values[name] = readers.get(name, self._vm)(row[column])
                except Refusal as refusal:
                    return name, str(refusal)
                except TypeError:  # it cannot be hashed
                    return name, f"must be a single value, not {shown(row[column])}"
        is_demand = not values.keys().isdisjoint(_DEMANDS) or "source" not in header.fields
        is_link = not (is_demand and values.keys().isdisjoint(_LINKS))
        for name in ("step", *_LINKS * is_link, *("vm",) * is_demand):
            if name not in values:
                return name, "is missing"
        if is_link:
            pods = self._pod_of[values["source"]], self._pod_of[values["target"]]
            if pods[0] != pods[1]:
                return "", f"a link must stay within a pod, but this one joins {' and '.join(pods)}"
            self.links += _LINK.pack(values["step"], *(values[name] for name in _LINKS))
        if is_demand:
            figures = (values.get(name, math.nan) for name in _DEMANDS)
            self.demands += _DEMAND.pack(values["step"], *figures)
        return None

    def _position(self, cell: Any) -> int:
        vm, index = as_text(text_in(cell)) or "", self.columns.vm_index
        if vm not in index and (whole := _WITH_A_POINT.fullmatch(vm)) and whole[1] in index:
            vm = whole[1]
        if vm not in index:
            raise Refusal(f"unknown VM {shown(vm)}{suggestion(vm, index)}")
        return index[vm]


def _header(source: Source, faults: Faults) -> tuple[int, Header]:
    """Return the position of the first row below the header, and the header."""
    top = list(islice(source.rows, 10 * ROWS_SEARCHED))
    if (number := find_header(top, _KIND)) is None:
        raise InputError(f"{source.place}: there is no header row; a trace has {_COLUMNS}")
    place = f"{source.place}, row {number + 1}"
    header = read_header(top[number], _KIND, place, faults, extras_are_attributes=False)
    given = header.fields.keys()
    wanted = [*_LINKS] * (bool(given & {*_LINKS}) or not given & {*_DEMANDS})
    wanted += ["vm", "memory" if "memory" in given else "cpu"] * bool(given & {*_DEMANDS})
    if missing := next((name for name in wanted if name not in given), None):
        hint = meant_to_be(missing, header.attributes)
        faults.add(place, f"there is no column {missing!r}{hint}; a trace has {_COLUMNS}")
    for name in (*header.attributes, *given & {"attributes"}):
        note(place, f"the column {shown(name)} is passed over{suggestion(name, _KIND.fields)}")
    header.fields.pop("attributes", None)
    return number + 1, header


def _numbered(source: Source, start: int) -> Iterator[tuple[int, list[Any]]]:
    return ((n, row) for n, row in islice(enumerate(source.rows, 1), start, None) if row)


def _notation(source: Source, start: int, header: Header) -> Notation:
    """Return how the whole table writes numbers, from one cell of each shape."""
    columns = [header.fields[name] for name in _NUMBERS if name in header.fields]
    samples: dict[str, str] = {}
    for _, row in _numbered(source, start):
        for cell in (row[column] for column in columns if column < len(row)):
            if isinstance(cell, str) and not cell.isdigit() and len(samples) < 10_000:
                samples[_DIGIT.sub("1", cell)] = cell
    return Notation([samples.values()], delimiter=source.delimiter)


def _require_one_demand_a_step(demands: Any, labels: list[str], instance: Instance) -> None:
    for name in ("cpu", "memory"):
        given = demands[~np.isnan(demands[name])]
        same = (given["step"][1:] == given["step"][:-1]) & (given["vm"][1:] == given["vm"][:-1])
        if (clashes := given[1:][same & (given[name][1:] != given[name][:-1])]).size:
            vm, step = instance.columns.vm_ids[clashes["vm"][0]], labels[clashes["step"][0]]
            raise InputError(f"the trace gives VM {shown(vm)} two values of {name} in step {step}")
