"""One pod's model with the user's changes: read once, and compiled as far as a MILP needs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.matrix.change_reading import read_changes
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.compiling import compile_model, variables_of
from bilevel_vnt.matrix.conditioning import unresolvable_objective
from bilevel_vnt.matrix.follower_offset import joined_objective
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.matrix.restricted_model import with_changes
from bilevel_vnt.model.build import apply_changes, assemble
from bilevel_vnt.model.changes import lift
from bilevel_vnt.model.logic import has_logic, load_truth_values
from bilevel_vnt.model.plan_values import load_remapping
from bilevel_vnt.model.recipe import Recipe

Matrices = TypeVar("Matrices", Changes, CompiledModel)


class ModelSource:
    """The user's object is only ever read. With model files as well, they change a copy of it.

    Building and reading the rules raise OutOfTimeError once a clock from `allowance` has run out.
    """

    def __init__(
        self,
        pod: Instance,
        recipe: Recipe,
        user_model: Any = None,
        allowance: Callable[[], Clock] = Clock,
    ) -> None:
        self.pod, self.recipe, self._user_model = pod, recipe, user_model
        self._allowance = allowance
        self._whole: CompiledModel | None = None
        self._latest: CompiledModel | None = None
        self.was_compiled = False

    @cached_property
    def _reading_clock(self) -> Clock:
        return self._allowance()

    @cached_property
    def changed_model(self) -> Any:
        """The Pyomo model with the user's changes. It must not be edited."""
        given = self._user_model
        as_given = given is not None and not (self.recipe.changes or has_logic(given))
        return given if as_given else self.model(None, self._reading_clock)

    @cached_property
    def reading(self) -> Changes:
        changes = read_changes(self.changed_model, self._reading_clock)
        return self._in_levels(replace(changes, one_level=self.recipe.one_level), changes.milp)

    @property
    def changes(self) -> Changes | None:
        """None if the model is the paper's."""
        untouched = self._user_model is None and not self.recipe.changes
        return None if untouched or self.reading.are_none else self.reading

    def model(self, movable: Flags | None, clock: Clock | None = None) -> Any:
        """Return a Pyomo model with the user's changes, which the caller is free to edit."""
        clock = clock or self._allowance()
        if self._user_model is None:
            return assemble(self.pod, self.recipe, movable, clock=clock)
        model = self._user_model.clone()
        apply_changes(model, self.recipe, clock)
        for vm in () if movable is None else np.flatnonzero(~movable):
            model.stays[self.pod.columns.vm_ids[vm]].setlb(1)
        return model

    def compiled(self, movable: Flags | None, clock: Clock) -> CompiledModel:
        """Return the changed model as matrices, with only these VMs free to move."""
        if self._whole is None and (movable is None or movable.all()):
            whole, self.was_compiled = compile_model(self.changed_model, clock), True
            self._whole = self._in_levels(whole, whole.high_point)
        if self._whole is not None:
            return self._whole if movable is None else self._whole.restricted(movable)
        assert movable is not None
        movable = movable if self.changes is None else movable & self.changes.movable
        if self._latest is None or not np.array_equal(self._latest.movable, movable):
            self._latest = None  # let the old one go before the new one is built
            self._latest = self.restricted(movable, clock)
        return self._latest

    def restricted(
        self, movable: Flags, clock: Clock, *, whole_leader: bool = False, routing: bool = True
    ) -> CompiledModel:
        """Return a model in which the other VMs are constants. See `assemble` for the options."""
        changes, plain, self.was_compiled = self.changes, Recipe(self.recipe.formulation), True
        pod = self.pod if changes is None else changes.lifted.relax_fabric(self.pod)
        model = assemble(pod, plain, movable, whole_leader=whole_leader, routing=routing)
        if changes is None:
            return compile_model(model, clock)
        lift(model, changes.lifted)
        return with_changes(compile_model(model, clock), changes, whole_leader=whole_leader)

    def compiled_leader(self, clock: Clock) -> CompiledModel:
        """Return a model with a `stays` column for every VM, and the follower folded away.

        Only the leader's rows over the leader's columns are usable.
        """
        nobody = np.zeros(len(self.pod.columns.vm_ids), dtype=bool)
        return self.restricted(nobody, clock, whole_leader=True)

    def load_values(self, remapping: Remapping, values: Floats) -> None:
        """Give the user's object a plan's values. `values` are for the columns of `reading`."""
        model, solved, changes = self._user_model, self.changed_model, self.reading
        load_remapping(model, remapping)
        for column in np.flatnonzero(np.isin(changes.kind, (Kind.HOT, Kind.LATENCY, Kind.ADDED))):
            variable, value = changes.variables[column], float(values[column])
            target = variable if model is solved else model.find_component(variable)
            if target is not None and not target.fixed:
                whole = changes.milp.integer[column]
                target.set_value(round(value) if whole else value, skip_validation=True)
        column_of = {id(variable): column for column, variable in enumerate(changes.variables)}
        load_truth_values(solved, model, lambda binary: values[column_of[id(binary)]])

    def clear_values(self) -> None:
        """Empty the user's object, so that an earlier solve's values do not pass for a plan."""
        load_remapping(self._user_model, None)
        levels = self._user_model, self._user_model.follower
        for variable in (v for level in levels for v in variables_of(level).values()):
            if not variable.fixed:
                variable.set_value(None)

    def _in_levels(self, model: Matrices, milp: Milp) -> Matrices:
        """With one level, no part of the follower's objective is out of the planner's hands."""
        if not self.recipe.one_level:
            return model
        own, offset = joined_objective(model.follower_objective, model.follower_offset, model.stays)
        uneven: list[str] = model.unresolvable + unresolvable_objective(own, milp.integer)
        uneven = [*dict.fromkeys(uneven)]
        return replace(model, follower_objective=own, follower_offset=offset, unresolvable=uneven)
