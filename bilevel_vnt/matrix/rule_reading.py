"""Reading the rules of model files as rows over the placement, for search and CP-SAT."""

from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules, Rows
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.compiling import compile_model
from bilevel_vnt.model.outline import outline
from bilevel_vnt.model.recipe import Recipe


def read_rules(pod: Instance, recipe: Recipe) -> tuple[PlacementRules, Any]:
    """The rules, and the outline, if any. Any other kind of change makes the rules incomplete."""
    try:
        model, untouched = outline(pod, recipe)
        compiled = compile_model(model, Clock())
    except ModelError:  # it needs the real model, which will also explain a mistake
        return PlacementRules(pod, Rows.none(), str, complete=False), None
    return rules_of(compiled, untouched=untouched), model


def rules_of(compiled: CompiledModel, *, untouched: bool = False) -> PlacementRules:
    """The user's rows over the placement. `untouched`: the built-in rows are as they were."""
    milp, c = compiled.high_point, compiled.pod.columns
    vm_of, rack_of = np.full((2, milp.width), NO_COLUMN)
    vms, racks = np.nonzero(compiled.place != NO_COLUMN)
    vm_of[compiled.place[vms, racks]], rack_of[compiled.place[vms, racks]] = vms, racks
    vms = np.flatnonzero(compiled.stays != NO_COLUMN)
    vm_of[compiled.stays[vms]], rack_of[compiled.stays[vms]] = vms, c.home[vms]
    placing = vm_of != NO_COLUMN

    # A bound on a variable is one more row.
    bounded = np.flatnonzero(placing & ((milp.lower > 0) | (milp.upper < 1)))
    readable = np.flatnonzero(compiled.user_rows & ~milp.rows_touching(~placing))
    matrix = sparse.vstack([milp.matrix[readable], sparse.eye_array(milp.width).tocsr()[bounded]])
    lower = np.append(milp.row_lower[readable], milp.lower[bounded])
    upper = np.append(milp.row_upper[readable], milp.upper[bounded])
    size = np.append(milp.row_size[readable], np.ones(len(bounded)))

    origin = np.concatenate([np.flatnonzero(np.isfinite(side)) for side in (upper, lower)])
    sign = np.where(np.arange(len(origin)) < np.isfinite(upper).sum(), 1.0, -1.0)
    terms = sparse.csr_array(matrix)[origin].tocoo()
    places = vm_of[terms.col] * len(c.rack_ids) + rack_of[terms.col]
    shape = len(origin), len(c.vm_ids) * len(c.rack_ids)
    merged = sparse.coo_array((terms.data * sign[terms.row], (terms.row, places)), shape)
    merged.sum_duplicates()  # `stays` and the place at home are one decision
    smallest = np.full(len(origin), np.inf)
    np.minimum.at(smallest, terms.row, np.abs(terms.data))
    scale = np.where(size[origin] > 0, size[origin], np.where(np.isinf(smallest), 0.0, smallest))
    limit = np.where(sign > 0, upper[origin], -lower[origin]) + LOAD_TOLERANCE * scale
    vm, rack = np.divmod(merged.col.astype(np.int64), len(c.rack_ids))
    rows = Rows(merged.row.astype(np.int64), vm, rack, merged.data, limit)

    def name_of(row: int) -> str:
        if (number := origin[row]) < len(readable):
            return compiled.constraints[readable[number]].name
        return f"the bounds of {compiled.variables[bounded[number - len(readable)]].name}"

    away = placing & (rack_of != c.home[vm_of])
    complete = untouched and len(readable) == len(compiled.constraints)
    complete &= not (milp.rows_touching(away) & ~compiled.follower_rows).any()
    return PlacementRules(
        compiled.pod, rows, name_of, complete and _is_the_papers(compiled, ~placing)
    )


def _is_the_papers(compiled: CompiledModel, others: Flags) -> bool:
    """Whether the objectives, and the variables other than the placement, are as built."""
    milp, upper = compiled.high_point, np.ones(len(others))
    upper[compiled.latency] = np.inf
    rebounded = others & ((milp.lower != 0) | (milp.upper != upper))
    return bool(
        compiled.minimises_latency
        and compiled.minimises_hotspots
        and not (compiled.user_columns.any() or rebounded.any() or milp.integer[compiled.latency])
        and not compiled.unresolvable
    )
