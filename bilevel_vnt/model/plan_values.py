"""A plan as the values of a model's built-in variables."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.model import compact, paper
from bilevel_vnt.model.deferred import AsBuilt
from bilevel_vnt.model.folded_variables import FoldedVar, existing_entries


def load_remapping(model: pyo.ConcreteModel, remapping: Remapping | None) -> None:
    """Set the variables that a remapping decides, those that are built later too.

    None stops that, and leaves the values that are there.
    """
    place, c = model.follower.place, model._as_built.data.pod.columns
    rack_of = model._as_built.on_building = None
    if remapping is not None:
        racks = [c.rack_ids[rack] for rack in remapping.rack_of.tolist()]
        rack_of = dict(zip(c.vm_ids, racks, strict=True))
        pairs = zip(c.rack_ids, remapping.partner.tolist(), strict=True)
        partner = {rack: c.rack_ids[other] for rack, other in pairs if other != NOBODY}
        _set_values(rack_of, partner, True, model._as_built)
        model._as_built.on_building = partial(_set_values, rack_of, partner, False)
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
    racks, partner = c.home.copy(), np.full(len(c.rack_ids), NOBODY)
    racks[[c.vm_index[vm] for vm in rack_of]] = [c.rack_index[r] for r in rack_of.values()]
    for pair, entry in f.circuit.items():
        rack, other = (c.rack_index[end] for end in pair)
        if (entry.value or 0) > 0.5 and partner[rack] == partner[other] == NOBODY:
            partner[rack], partner[other] = other, rack
    return Remapping(racks, partner)


def _set_values(
    rack_of: dict[str, str], partner: dict[str, str], overwrite: bool, built: AsBuilt
) -> None:
    formulation = paper if built.data.formulation == "paper" else compact
    functions = formulation.routing_values(rack_of, partner) | {
        "stays": lambda vm: rack_of[vm] == built.data.home[vm],
        "place": lambda vm, rack: rack_of[vm] == rack,
        "circuit": lambda rack, other: partner.get(rack) == other,
    }
    for name in functions.keys() & built.components.keys():
        for index, entry in existing_entries(built.components[name]).items():
            if not entry.fixed and (overwrite or entry.value is None):
                ids = index if isinstance(index, tuple) else (index,)
                entry.set_value(int(functions[name](*ids)), skip_validation=True)
