"""Where a strategy's models come from: the user's own object, or builds from a recipe."""

from typing import Any

import numpy as np

from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.build import assemble, estimated_rows
from bilevel_vnt.formulation.compiling import compile_model
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.formulation.recipe import Recipe
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.instance.instance import Instance


class ModelSource:
    """The user's object is only ever read. With model files as well, they change a copy of it."""

    def __init__(self, pod: Instance, recipe: Recipe, user_model: Any = None) -> None:
        self.pod, self.recipe, self._user_model = pod, recipe, user_model
        self._full: Program | None = None
        self._latest: Program | None = None
        self.was_used = user_model is not None
        self.notes = [str(note) for note in getattr(user_model, "notes", ())]

    def model(self, movable: Flags | None, clock: Clock) -> Any:
        """A Pyomo model with the user's changes, which the caller is free to edit."""
        if self._user_model is None:
            model = assemble(self.pod, self.recipe, self._ids(movable), clock)
        else:
            model = self._user_model.clone()
            self.recipe.apply(model)
            for vm in () if movable is None else self._ids(~movable) or ():
                model.stays[vm].setlb(1)
        self.was_used, self.notes = True, [str(note) for note in model.notes]
        return model

    def program(self, movable: Flags | None, clock: Clock) -> Program:
        if self._full is None and (movable is None or self._user_model is not None):
            as_given = self._user_model is not None and not self.recipe.changes
            model = self._user_model if as_given else self.model(None, clock)
            self._full = compile_model(model, clock)
        if self._full is not None:
            return self._full if movable is None else self._full.restricted(movable)
        assert movable is not None
        if self._latest is None or not np.array_equal(self._latest.movable, movable):
            self._latest = None  # let the old one go before the new one is built
            self._latest = compile_model(self.model(movable, clock), clock)
        return self._latest

    def program_without_routing(self, movable: Flags, clock: Clock) -> Program:
        """A far smaller relaxation of the unchanged model, which may count too few hot ports."""
        assert self._user_model is None and not self.recipe.changes
        self.was_used = True
        model = assemble(self.pod, self.recipe, self._ids(movable), clock, routing=False)
        return compile_model(model, clock)

    def leader_program(self, clock: Clock) -> Program:
        """A program with a `stays` column for every VM, in which the follower may be folded away.

        Only the leader's rows over the leader's columns, and those columns' bounds, are usable.
        """
        if self._user_model is not None:
            return self.program(None, clock)
        return compile_model(assemble(self.pod, self.recipe, (), clock, whole_leader=True), clock)

    def clear_values(self) -> None:
        """Without a plan, the values of an earlier solve must not pass for one."""
        for variable in compile_model(self._user_model).variables:
            if not variable.fixed:
                variable.set_value(None)

    def estimated_rows(self, movable: Flags | None = None, *, routing: bool = True) -> int:
        return estimated_rows(
            self.pod, self.recipe.formulation, self._ids(movable), routing=routing
        )

    def differs_from_built_in(self) -> bool:
        ours = self.program(None, Clock())
        added = ours.user_rows.any() or ours.user_columns.any()
        if added or not (ours.movable.all() and ours.minimises_latency and ours.minimises_hotspots):
            return True
        plain = assemble(self.pod, Recipe(self.recipe.formulation), None, Clock())
        return not ours.high_point.same_as(compile_model(plain).high_point)

    def _ids(self, vms: Flags | None) -> list[str] | None:
        return None if vms is None else [self.pod.columns.vm_ids[vm] for vm in np.flatnonzero(vms)]
