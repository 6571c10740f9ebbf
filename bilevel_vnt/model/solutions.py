"""`model.solutions`, which stores and loads the values of both levels.

Pyomo's own would pass over the follower, and build every deferred family.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import SolutionStatus

from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.deferred import as_it_stands
from bilevel_vnt.model.folded_variables import existing_entries
from bilevel_vnt.model.library_patches import SubModel
from bilevel_vnt.model.plan_values import load_remapping, remapping_in


class BilevelSolutions(ModelSolutions):
    def store_to(self, results: Any, cuid: bool = False, skip_stale_vars: bool = False) -> None:
        """Put the variables' present values into `results.solution`, by name."""
        model = self._instance()
        results.solution.clear()
        if (remapping := remapping_in(model)) is None:
            return
        c, f = model.instance.columns, model.follower
        places = zip(c.vm_ids, remapping.rack_of.tolist(), strict=True)
        decided = [f.place[vm, c.rack_ids[rack]] for vm, rack in places]
        decided += f.circuit.values()  # naming a deferred variable brings it into being
        solution = results.solution.add()
        solution.status, solution._cuid = SolutionStatus.feasible, False
        for variable in (*decided, *_variables(model)):
            if variable.value is not None:
                solution.variable[variable.name] = {"Value": variable.value}

    def load_from(self, results: Any, *_: Any, **options: Any) -> None:
        """Give the variables that are not fixed the values in `results.solution`."""
        if len(results.solution) == 0:
            return
        model, found = self._instance(), []
        for name, entry in results.solution(options.get("select") or 0).variable.items():
            if (variable := model.find_component(name)) is not None:
                found.append((variable, entry["Value"]))
            elif not options.get("ignore_invalid_labels"):
                raise ModelError(f"the results have a value for {name}, which is not in this model")
        load_remapping(model, None)
        for variable, value in [*((each, None) for each in _variables(model)), *found]:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        load_remapping(model, remapping_in(model))


def _variables(model: pyo.ConcreteModel) -> Iterator[Any]:
    with as_it_stands():
        families = list(model.component_objects(pyo.Var, descend_into=(pyo.Block, SubModel)))
    for family in families:
        yield from () if family.is_reference() else list(existing_entries(family).values())
