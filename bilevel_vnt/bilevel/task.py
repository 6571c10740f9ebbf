"""One pod to solve: its data, its model on demand, a back end, and the time that is left.

Pyomo and the solvers are imported on first use, since `search` usually needs neither.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt._runtime.watchdog import Grace
from bilevel_vnt.bilevel.evaluator import Evaluator
from bilevel_vnt.bilevel.options import DEFAULT_BACKEND, SolveOptions
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.model.gallery import unused_attributes
from bilevel_vnt.model.pod_data import estimated_rows

if TYPE_CHECKING:
    from bilevel_vnt.backends.base import Backend
    from bilevel_vnt.matrix.changes import Changes
    from bilevel_vnt.matrix.compiled_model import CompiledModel
    from bilevel_vnt.matrix.model_source import ModelSource
    from bilevel_vnt.matrix.system import System


Value = TypeVar("Value")
_RULES_GRACE, _LEAST_RULES_GRACE = 1.5, 0.25  # seconds past the limit: for all pods, and for each


class Task:
    """What a built-in strategy's `solve` is given. `strategy_options` is its Options struct."""

    def __init__(
        self,
        pod: Instance,
        options: SolveOptions,
        clock: Clock,
        *,
        strategy_options: Any = None,
        model: Any = None,
        progress: Progress | None = None,
        pods: int = 1,
        run_clock: Clock | None = None,
    ) -> None:
        self.pod, self.clock = pod, clock
        self.options = replace(options, recipe=options.recipe.for_pod(pod))
        self.strategy_options, self.user_model = strategy_options, model
        self.report: Progress = progress or (lambda _: None)
        self.pods = pods  # how many the whole instance has
        self.run_clock = run_clock or clock  # of all pods together
        self.seed = options.seed or 0
        self.pessimistic = options.ties == "pessimistic"
        self.start = options.start.get(pod.columns.rack_pods[0])  # need not fit, nor keep the rules
        self.notes: list[str] = []  # for the plan, whichever method makes it; shared with subtasks
        self._opened: dict[str, Any] = {}  # shared with subtasks

    def subtask(self, clock: Clock, strategy_options: Any = None) -> Task:
        """Return the same pod, models and back end, for another strategy or for one step."""
        task = copy.copy(self)
        task.clock, task.strategy_options = clock, strategy_options
        return task

    def once(self, name: str, make: Callable[[], Value]) -> Value:
        """Return what `make` gave the first time, in this task or in any of its subtasks."""
        if name not in self._opened:
            self._opened[name] = make()
        return self._opened[name]

    @property
    def backend(self) -> Backend:
        return self.once("backend", lambda: open_chosen_backend(self.options))

    @property
    def exact_backend(self) -> Backend:
        """HiGHS without the user's gap: it checks plans and fills in values, whoever made them."""
        return self.once("exact backend", lambda: open_chosen_backend(SolveOptions()))

    @property
    def source(self) -> ModelSource:
        if "source" not in self._opened:
            with uncharged():
                load_pyomo()
                from bilevel_vnt.matrix.model_source import ModelSource

            # Without its rules a pod has no plan at all, so they may overrun its share.
            grace = max(_RULES_GRACE / self.pods, _LEAST_RULES_GRACE)
            self._opened["source"] = ModelSource(
                self.pod,
                self.options.recipe,
                self.user_model,
                partial(Grace, self.run_clock, grace),
            )
        return self._opened["source"]

    @property
    def changes(self) -> Changes | None:
        """What the user has changed, however it was given. None if the model is the paper's."""
        return self.source.changes if self._has_own_model else None

    @property
    def system(self) -> System:
        """The model, changed or not, as the exact method takes it."""
        with uncharged():
            from bilevel_vnt.matrix.changes import Changes
            from bilevel_vnt.matrix.system import System

        return self.once(
            "system",
            lambda: System(self.changes or Changes.none(self.pod), pessimistic=self.pessimistic),
        )

    @property
    def rules(self) -> PlacementRules:
        """Those of the changes that speak of the placement alone."""
        return self._sorted_changes[0]

    @property
    def other_rows(self) -> Flags:
        """The rows of the changes that `rules` does not have."""
        return self._sorted_changes[1]

    @property
    def evaluator(self) -> Evaluator:
        if (changes := self.changes) is None:
            return Evaluator(self.pod, self.clock, self.pods)
        with uncharged():
            from bilevel_vnt.bilevel.change_evaluator import ChangeEvaluator

        return ChangeEvaluator(changes, self.exact_backend, self.clock, self.pods)

    @property
    def model_notes(self) -> list[str]:
        if not self._has_own_model:
            return unused_attributes(self.pod, set())
        model = self.source.changed_model
        from bilevel_vnt.model.description import unused_suffixes

        unused = *unused_attributes(self.pod, model.attributes_read), *unused_suffixes(model)
        return [*map(str, model.notes), *unused]

    @property
    def names_of_changes(self) -> tuple[list[str], list[str]]:
        """The files and functions that changed the model, and the components that they touched."""
        if (changes := self.changes) is None:
            return [
                *self.source.changed_model._as_built.models
            ] if self.step_rules.kinds else [], []
        from bilevel_vnt.model.description import changed_components

        model = self.source.changed_model
        bounded = (bound.variable for bound in changes.bounds)
        bounds = (f"{v.parent_component().name} (bounds)" for v in bounded if v is not None)
        return [*model._as_built.models], [*dict.fromkeys([*changed_components(model), *bounds])]

    @property
    def held_while_moving(self) -> list[str]:
        """The attributes of the further resources that a VM holds at both ends."""
        names = self.source.changed_model.held_while_moving if self._has_own_model else ()
        return list(dict.fromkeys(names))

    @property
    def step_rules(self) -> StepRules:
        return self.source.changed_model.while_moving if self._has_own_model else StepRules()

    @property
    def unresolvable(self) -> list[str]:
        """The user's rows whose numbers are too far apart for a proof."""
        return [] if self.changes is None else self.changes.unresolvable

    @property
    def used_model(self) -> bool:
        return "source" in self._opened and self.source.was_compiled

    @property
    def used_backend(self) -> bool:
        return "backend" in self._opened

    @property
    def _has_own_model(self) -> bool:
        return self.user_model is not None or bool(self.options.recipe.changes)

    @property
    def _sorted_changes(self) -> tuple[PlacementRules, Flags]:
        if (changes := self.changes) is None:
            return self.once("rules", lambda: (PlacementRules.none(self.pod), np.zeros(0, bool)))
        from bilevel_vnt.matrix.placement_rows import placement_rules

        return self.once("rules", lambda: placement_rules(changes))

    def load_into_model(self, remapping: Remapping, choice: dict[str, float]) -> None:
        """Give the user's model object, if there is one, the values of a plan."""
        if self.user_model is not None:
            from bilevel_vnt.bilevel.change_evaluator import ChangeEvaluator

            parts = self.source.reading, self.exact_backend, self.clock
            values = ChangeEvaluator(*parts).values(remapping, choice)
            assert values is not None
            self.source.load_values(remapping, values)

    def estimated_rows(self, movable: Flags | None = None, *, routing: bool = True) -> int:
        """Return about how large `compiled(movable)` would be."""
        if self.changes is not None:
            movable = self.changes.movable & (True if movable is None else movable)
        return estimated_rows(self.pod, self.options.recipe.formulation, movable, routing=routing)

    def compiled(self, movable: Flags | None = None) -> CompiledModel:
        """Return the compiled model, with only these VMs free to move. May raise OutOfTimeError."""
        return self.source.compiled(movable, self.clock)


@uncharged()
def load_pyomo() -> None:
    """Import Pyomo through our patches, which make it load in half the time. Call it first."""
    import bilevel_vnt.model.library_patches  # noqa: F401


@uncharged()
def open_chosen_backend(options: SolveOptions) -> Backend:
    from bilevel_vnt.backends.base import BackendSettings
    from bilevel_vnt.backends.registry import open_backend

    settings = BackendSettings(
        options.gap,
        options.threads,
        options.seed if options.seeds_backend else None,
        options.log,
        options.backend_options,
    )
    return open_backend(options.backend or DEFAULT_BACKEND, settings)
