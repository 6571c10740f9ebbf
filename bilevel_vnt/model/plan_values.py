"""A plan as the values of a model's built-in variables."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.model import compact, paper
from bilevel_vnt.model.deferred import AsBuilt
from bilevel_vnt.model.folded_variables import FoldedVar, existing_entries
from bilevel_vnt.model.pod_data import PodData


def load_remapping(model: pyo.ConcreteModel, remapping: Remapping | None) -> None:
    """Set the variables that a remapping decides, those that are built later too.

    None stops that, and leaves the values that are there.
    """
    place, c = model.follower.place, model._as_built.data.pod.columns
    rack_of = model._as_built.on_building = None
    if remapping is not None:
        racks = [c.rack_ids[rack] for rack in remapping.rack_of.tolist()]
        rack_of = dict(zip(c.vm_ids, racks, strict=True))
        pairs = [(c.rack_ids[rack], c.rack_ids[other]) for rack, other in remapping.pairing.pairs]
        circuits = {way for pair in pairs for way in (pair, pair[::-1])}
        _set_values(rack_of, circuits, True, model._as_built)
        model._as_built.on_building = partial(_set_values, rack_of, circuits, False)
    if isinstance(place, FoldedVar):
        place.planned = rack_of


def remapping_in(model: pyo.ConcreteModel) -> Remapping | None:
    """Return what the values of `place` and `circuit` say, or None if no place has a value.

    A VM without one stays at home.
    """
    f, c = model.follower, model.instance.columns
    rack_of = dict(getattr(f.place, "planned", None) or {})
    entries = [(at, e.value) for at, e in existing_entries(f.place).items() if e.value is not None]
    if c.vm_ids and not (rack_of or entries):
        return None
    for (vm, rack), value in entries:
        if value <= 0.5 and rack_of.get(vm) == rack:
            del rack_of[vm]
    rack_of |= dict(at for at, value in entries if value > 0.5)
    racks, paired = c.home.copy(), np.zeros((len(c.rack_ids),) * 2, dtype=bool)
    racks[[c.vm_index[vm] for vm in rack_of]] = [c.rack_index[r] for r in rack_of.values()]
    for pair, entry in f.circuit.items():
        rack, other = (c.rack_index[end] for end in pair)
        paired[rack, other] = (entry.value or 0) > 0.5
    return Remapping(racks, Pairing.of_matrix(paired | paired.T))


def _set_values(
    rack_of: dict[str, str], circuits: set[tuple[str, str]], overwrite: bool, built: AsBuilt
) -> None:
    formulation = paper if built.data.formulation == "paper" else compact
    functions = formulation.routing_values(rack_of, circuits) | {
        "stays": lambda vm: rack_of[vm] == built.data.home[vm],
        "place": lambda vm, rack: rack_of[vm] == rack,
        "circuit": lambda rack, other: (rack, other) in circuits,
    }
    functions |= _spill_values(built.data, rack_of, circuits) if "spill" in built.components else {}
    for name in functions.keys() & built.components.keys():
        for index, entry in existing_entries(built.components[name]).items():
            if not entry.fixed and (overwrite or entry.value is None):
                ids = index if isinstance(index, tuple) else (index,)
                entry.set_value(1 * functions[name](*ids), skip_validation=True)


def _spill_values(
    data: PodData, rack_of: dict[str, str], circuits: set[tuple[str, str]]
) -> dict[str, Any]:
    traffic, sent = (defaultdict[tuple[str, ...], float](float) for _ in range(2))
    for (vm, peer), bandwidth in data.links(settled_too=True).items():
        traffic[rack_of[vm], rack_of[peer]] += bandwidth
        sent[vm, rack_of[vm], rack_of[peer]] += bandwidth * (peer not in data.settled)

    def spill(*way: str) -> float:
        return max(0.0, traffic[way] - data.circuit_bandwidth(*way)) * (way in circuits)

    return {"sent": lambda *index: sent[index], "spill": spill}
