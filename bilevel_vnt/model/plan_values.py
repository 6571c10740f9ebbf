"""A plan as the values of a model's built-in variables."""

from functools import partial
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.data.columns import NOBODY
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.model.build import FORMULATION_MODULES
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
        _set_values(rack_of, partner, True, model)
        model._as_built.on_building = partial(_set_values, rack_of, partner, False)
    if isinstance(place, FoldedVar):
        place.planned = rack_of


def _set_values(
    rack_of: dict[str, str], partner: dict[str, str], overwrite: bool, model: Any
) -> None:
    built = model._as_built
    functions = FORMULATION_MODULES[built.data.formulation].routing_values(rack_of, partner) | {
        "stays": lambda vm: rack_of[vm] == built.data.home[vm],
        "place": lambda vm, rack: rack_of[vm] == rack,
        "circuit": lambda rack, other: partner.get(rack) == other,
    }
    for name in functions.keys() & built.components.keys():
        for index, entry in existing_entries(built.components[name]).items():
            if not entry.fixed and (overwrite or entry.value is None):
                ids = index if isinstance(index, tuple) else (index,)
                entry.set_value(int(functions[name](*ids)), skip_validation=True)
