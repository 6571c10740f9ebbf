"""What a plan says of a changed model: the names of the changes, and what had no effect."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from bilevel_vnt.model.changes import built_in_components, constraint_is_intact
from bilevel_vnt.model.deferred import as_it_stands
from bilevel_vnt.model.placement_limits import active_rows

_RULES = pyo.Constraint, pyo.Objective, pyo.LogicalConstraint, Disjunction
_MADE_BY_PYOMO = ("_pyomo_", "_logical_")


@as_it_stands()
def changed_components(model: pyo.ConcreteModel) -> list[str]:
    """Return the names of the added rules and objectives, and of the edited built-in ones."""
    built = model._as_built
    names = [c.name for c in _added(model) if not any(p in c.name for p in _MADE_BY_PYOMO)]
    for family in built.rows:
        if not constraint_is_intact(model, family):
            level = "" if built.level[family] is model else "follower."
            names.append(f"{level}{family} (edited)")
    for level, usual in ((model, model.follower.latency), (model.follower, "hotspots")):
        usual = level.component(usual) if isinstance(usual, str) else usual
        for objective in level.component_data_objects(pyo.Objective, active=True):
            if objective.name not in names and objective.expr is not usual:
                names.append(f"{objective.name} (edited)")
    return names


@as_it_stands()
def unused_suffixes(model: pyo.ConcreteModel) -> list[str]:
    """Return a note on each Suffix that asks a solver for values, or has some to give it."""
    notes = []
    for level in (model, model.follower):
        for suffix in level.component_objects(pyo.Suffix, active=True):
            if suffix.import_enabled():
                notes.append(f"Suffix {suffix.name} stays empty: a bilevel MILP has no duals.")
            elif suffix.export_enabled() and len(suffix):
                notes.append(f"Suffix {suffix.name} is not passed to any solver.")
    return notes


def _added(model: pyo.ConcreteModel) -> Iterator[Any]:
    """Yield the user's components that bind. Logic was deactivated as it was made linear."""
    ours = built_in_components(model)
    for level in (model, model.follower):
        for component in level.component_objects(_RULES):
            is_logic = component.ctype in _RULES[2:]
            binds = len(component) if is_logic else any(True for _ in active_rows(component))
            is_default = component.ctype is pyo.Objective and component.local_name == "objective"
            if binds and not is_default and id(component) not in ours:
                yield component
