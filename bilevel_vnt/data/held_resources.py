"""What a VM holds at both ends while it moves: CPU, memory, and resources given as attributes."""

from collections.abc import Sequence

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.columns import Attributes
from bilevel_vnt.data.flags import spellings
from bilevel_vnt.data.instance import Instance


def held_resources(pod: Instance, further: Sequence[str]) -> tuple[list[str], Floats, Floats]:
    """Their names, the VMs' demands and the racks' capacities, each with a column for each."""
    c = pod.columns
    demand = [_amounts(c.vm_attributes, len(c.vm_ids), name) for name in further]
    capacity = [_amounts(c.rack_attributes, len(c.rack_ids), name) for name in further]
    return (
        ["cpu", "memory", *further],
        np.column_stack([c.cpu, c.memory, *demand]),
        np.column_stack([c.capacity[:, :2], *capacity]),
    )


def _amounts(records: Attributes, count: int, name: str) -> Floats:
    amounts = np.zeros(count)
    for position, attributes in records.items():
        for key in spellings(attributes, name)[:1]:
            amounts[position] = attributes[key] if isinstance(attributes[key], int | float) else 0
    return amounts
