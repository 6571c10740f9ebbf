"""A compiled model's rows by the name of their constraint, and how to do without costly ones."""

from collections.abc import Collection

import numpy as np

from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Milp

# They tell which links of movable VMs are electrical. On a large pod they are 98% of the
# compact model's rows, and add nothing to its relaxation.
ROUTING = ("far_if_elsewhere", "crossing_if_far", "sent_if_placed")


def rows_of(compiled: CompiledModel, names: Collection[str]) -> Flags:
    """Return the rows of these built-in constraints."""
    wanted = {
        id(level.component(name))
        for level in (compiled.model, compiled.model.follower)
        for name in names
    }
    named = [id(row.parent_component()) in wanted for row in compiled.constraints]
    return np.array(named, dtype=bool) & ~compiled.user_rows


def without_costly_routing(compiled: CompiledModel, milp: Milp) -> Milp:
    """Return a relaxation, which may count too few hot ports."""
    if compiled.model._as_built.data.is_small or not (routing := rows_of(compiled, ROUTING)).any():
        return milp
    return milp.without_rows(routing)
