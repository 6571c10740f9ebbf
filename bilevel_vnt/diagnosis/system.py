"""Rows that can be named, dropped and stretched. Here: those of the unchanged model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.diagnosis.conditions import Condition
from bilevel_vnt.diagnosis.extra_capacity import FIELD_OF, units
from bilevel_vnt.matrix.milp import Milp


@dataclass(frozen=True, eq=False)
class System:
    """A problem with no objective. Rows without a condition only define variables.

    Each row of the family `capacity` reads load ≤ capacity in the field's `units`, and no other
    built-in row implies it.
    """

    pod: Instance
    milp: Milp
    conditions: dict[int, Condition]  # by row

    def rows_of(self, *families: str) -> list[int]:
        return [row for row, condition in self.conditions.items() if condition.family in families]


def packing(pod: Instance) -> System:
    """Eqs. 6 and 7 over VMs × racks. The unchanged model has a plan exactly if these hold."""
    c, unit = pod.columns, units(pod)[FIELD_OF]
    vms, racks = len(c.vm_ids), len(c.rack_ids)
    placed = sparse.kron(sparse.eye_array(vms), np.ones((1, racks)))
    loads = sparse.kron((c.demand / unit).T, sparse.eye_array(racks))
    matrix = sparse.csr_array(sparse.vstack([placed, loads]))
    matrix.eliminate_zeros()
    limits = np.append(np.ones(vms), (c.capacity / unit).T)
    ones = np.ones(vms * racks)
    milp = Milp(
        matrix=matrix,
        row_lower=np.append(np.ones(vms), np.full(c.capacity.size, -np.inf)),
        row_upper=limits,
        row_size=limits,
        lower=0 * ones,
        upper=ones,
        integer=ones > 0,
        magnitude=ones,
        cost=0 * ones,
    )
    conditions = [Condition("one_rack", vm) for vm in c.vm_ids]
    conditions += [Condition("capacity", rack, name) for name in RESOURCES for rack in c.rack_ids]
    return System(pod, milp, dict(enumerate(conditions)))
