"""Where a strategy's models come from: the user's own object, or builds from a recipe."""

from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.compiling import compile_model, variables_of
from bilevel_vnt.matrix.row_groups import CHEAP_ROWS
from bilevel_vnt.matrix.rule_reading import read_rules
from bilevel_vnt.model.build import assemble, estimated_rows
from bilevel_vnt.model.logic import has_logic, make_linear
from bilevel_vnt.model.recipe import Recipe


class ModelSource:
    """The user's object is only ever read. With model files as well, they change a copy of it."""

    def __init__(self, pod: Instance, recipe: Recipe, user_model: Any = None) -> None:
        self.pod, self.recipe, self._user_model = pod, recipe, user_model
        self._full: CompiledModel | None = None
        self._latest: CompiledModel | None = None
        self.was_used = False
        self.unresolvable: list[str] = []  # in any model that was compiled
        self.notes: list[str] = []
        self.held_while_moving: list[str] = []
        self.attributes_read: set[str] = set()
        if user_model is not None:
            self._take_declarations(user_model)

    def model(self, movable: Flags | None, clock: Clock) -> Any:
        """A Pyomo model with the user's changes, which the caller is free to edit."""
        if self._user_model is None:
            model = assemble(self.pod, self.recipe, movable, clock)
        else:
            model = self._user_model.clone()
            self.recipe.apply(model)
            make_linear(model)
            for vm in () if movable is None else np.flatnonzero(~movable):
                model.stays[self.pod.columns.vm_ids[vm]].setlb(1)
        self._take_declarations(model)
        return model

    def _take_declarations(self, model: Any) -> None:
        self.was_used, self.notes = True, [str(note) for note in model.notes]
        self.held_while_moving = list(dict.fromkeys(model.held_while_moving))
        self.attributes_read = model.attributes_read

    def compiled(self, movable: Flags | None, clock: Clock) -> CompiledModel:
        if self._full is None and (movable is None or self._user_model is not None):
            as_given = self._user_model is not None and not self.recipe.changes
            as_given = as_given and not has_logic(self._user_model)
            model = self._user_model if as_given else self.model(None, clock)
            self._full = self._compile(model, clock)
        if self._full is not None:
            return self._full if movable is None else self._full.restricted(movable)
        assert movable is not None
        if self._latest is None or not np.array_equal(self._latest.movable, movable):
            self._latest = None  # let the old one go before the new one is built
            self._latest = self._compile(self.model(movable, clock), clock)
        return self._latest

    def _compile(self, model: Any, clock: Clock) -> CompiledModel:
        compiled = compile_model(model, clock)
        self.unresolvable = self.unresolvable or compiled.unresolvable
        return compiled

    def rules(self) -> PlacementRules:
        """The model files' rules as rows. A pod that is small enough for a MILP needs none."""
        if (
            self._user_model is None
            and self.recipe.formulation == "compact"
            and self.estimated_rows() > CHEAP_ROWS
        ):
            rules, model = read_rules(self.pod, self.recipe)
            if model is not None:
                self._take_declarations(model)
            return rules
        return replace(PlacementRules.none(self.pod), complete=False)

    def compiled_without_routing(self, movable: Flags, clock: Clock) -> CompiledModel:
        """A far smaller relaxation of the unchanged model, which may count too few hot ports."""
        assert self._user_model is None and not self.recipe.changes
        self.was_used = True
        model = assemble(self.pod, self.recipe, movable, clock, routing=False)
        return compile_model(model, clock)

    def compiled_leader(self, clock: Clock) -> CompiledModel:
        """A `stays` column for every VM, while the follower may be folded away.

        Only the leader's rows over the leader's columns, and those columns' bounds, are usable.
        """
        if self._user_model is not None:
            return self.compiled(None, clock)
        nobody = np.zeros(len(self.pod.columns.vm_ids), dtype=bool)
        return compile_model(
            assemble(self.pod, self.recipe, nobody, clock, whole_leader=True), clock
        )

    def clear_values(self) -> None:
        """Without a plan, the values of an earlier solve must not pass for one."""
        levels = self._user_model, self._user_model.follower
        for variable in (v for level in levels for v in variables_of(level).values()):
            if not variable.fixed:
                variable.set_value(None)

    def estimated_rows(self, movable: Flags | None = None, *, routing: bool = True) -> int:
        return estimated_rows(self.pod, self.recipe.formulation, movable, routing=routing)

    def differs_from_built_in(self) -> bool:
        ours = self.compiled(None, Clock())
        added = ours.user_rows.any() or ours.user_columns.any()
        if added or not (ours.movable.all() and ours.minimises_latency and ours.minimises_hotspots):
            return True
        plain = assemble(self.pod, Recipe(self.recipe.formulation), None, Clock())
        return not ours.high_point.same_as(compile_model(plain).high_point)
