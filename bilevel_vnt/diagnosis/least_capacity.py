"""The least extra capacity as a MILP: a slack column for each rack and field."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.diagnosis.extra_capacity import FIELD_OF, FIELDS, shortfall, units
from bilevel_vnt.diagnosis.system import System
from bilevel_vnt.matrix.milp import Row

_SLACK_UNIT = 2.0**-6  # of an average rack; a solver's absolute gap is then far below a percent


def least_extra_capacity(
    system: System, backend: Backend, clock: Clock, at_least: float = 0.0
) -> tuple[Floats | None, float]:
    """The best extra capacity found, and a bound on its measure: infinite if none would do."""
    c, milp, rows = system.pod.columns, system.milp, system.rows_of("capacity")
    conditions = [system.conditions[row] for row in rows]
    racks = np.array([c.rack_index[each.subject] for each in conditions], dtype=np.int64)
    resources = np.array([RESOURCES.index(each.resource) for each in conditions], dtype=np.int64)

    slack_of_row = racks * len(FIELDS) + FIELD_OF[resources]
    count = len(c.rack_ids) * len(FIELDS)
    wider, slacks = milp.add_slack(rows, slack_of_row, -1.0, count, _SLACK_UNIT)
    found = backend.solve(wider.with_rows([Row(slacks, 1.0, at_least)]), clock)
    if found.values is None:
        return None, found.bound

    # From the placement, since the slacks are only right to the solver's tolerance.
    excess = np.zeros_like(c.capacity)
    excess[racks, resources] = (milp.matrix @ found.values[: milp.width] - milp.row_upper)[rows]
    return shortfall(excess * units(system.pod)[FIELD_OF], c.capacity), found.bound
