"""The least extra capacity as a MILP: a slack column for each rack and field."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_vnt.backends.base import Backend
from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.milp import Linear, Row
from bilevel_vnt.instance.columns import RESOURCES, Floats
from bilevel_vnt.strategies.diagnosis.amounts import FIELD_OF, FIELDS, shortfall, units
from bilevel_vnt.strategies.diagnosis.system import System

_SLACK_UNIT = 2.0**-6  # of an average rack; a solver's absolute gap is then far below a percent


def stretch(
    system: System, backend: Backend, clock: Clock, at_least: float = 0.0
) -> tuple[Floats | None, float]:
    """The best extra capacity found, and a bound on its measure: infinite if none would do."""
    c, milp, rows = system.pod.columns, system.milp, system.rows_of("capacity")
    conditions = [system.conditions[row] for row in rows]
    racks = np.array([c.rack_index[each.subject] for each in conditions], dtype=np.int64)
    resources = np.array([RESOURCES.index(each.resource) for each in conditions], dtype=np.int64)

    wider, slacks = milp.with_columns(
        len(c.rack_ids) * len(FIELDS), np.inf, integer=False, magnitude=_SLACK_UNIT
    )
    slack_of_row = slacks.reshape(-1, len(FIELDS))[racks, FIELD_OF[resources]]
    relief = sparse.csr_array((np.ones(len(rows)), (rows, slack_of_row)), shape=wider.matrix.shape)
    wider = replace(wider, matrix=wider.matrix - relief).with_rows([Row(slacks, 1.0, at_least)])
    total = Linear(np.append(np.zeros(milp.width), np.ones(len(slacks))))
    found = backend.solve(wider.minimising(total), clock)
    if found.values is None:
        return None, found.bound

    # From the placement, since the slacks are only right to the solver's tolerance.
    excess = np.zeros_like(c.capacity)
    excess[racks, resources] = (milp.matrix @ found.values[: milp.width] - milp.row_upper)[rows]
    return shortfall(excess * units(system.pod)[FIELD_OF], c.capacity), found.bound
