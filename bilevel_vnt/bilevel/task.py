"""One pod to solve: its data, its model on demand, a back end, and the time that is left.

Pyomo and the solvers are imported on first use, since `search` usually needs neither.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.options import DEFAULT_BACKEND, SolveOptions
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.model.gallery import unused_attributes

if TYPE_CHECKING:
    from bilevel_vnt.backends.base import Backend
    from bilevel_vnt.matrix.compiled_model import CompiledModel
    from bilevel_vnt.matrix.model_source import ModelSource


Value = TypeVar("Value")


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
    ) -> None:
        self.pod, self.clock = pod, clock
        self.options = replace(options, recipe=options.recipe.for_pod(pod))
        self.strategy_options, self.user_model = strategy_options, model
        self.report: Progress = progress or (lambda _: None)
        self.pods = pods  # how many the whole instance has
        self.seed = options.seed or 0
        self.pessimistic = options.ties == "pessimistic"
        self.start = options.start.get(pod.columns.rack_pods[0])  # need not fit, nor keep the rules
        self._opened: dict[str, Any] = {}  # shared with subtasks

    def subtask(self, clock: Clock, strategy_options: Any = None) -> Task:
        """The same pod, models and back end, for another strategy or for one step."""
        task = copy.copy(self)
        task.clock, task.strategy_options = clock, strategy_options
        return task

    def once(self, name: str, make: Callable[[], Value]) -> Value:
        """What `make` gave the first time, in this task or in any of its subtasks."""
        if name not in self._opened:
            self._opened[name] = make()
        return self._opened[name]

    @property
    def backend(self) -> Backend:
        return self.once("backend", lambda: open_chosen_backend(self.options))

    @property
    def exact_backend(self) -> Backend:
        """HiGHS without the user's gap: it checks plans and fills in values, whoever made them."""
        return open_chosen_backend(SolveOptions())

    @property
    def source(self) -> ModelSource:
        if "source" not in self._opened:
            with uncharged():
                load_pyomo()
                from bilevel_vnt.matrix.model_source import ModelSource

            self._opened["source"] = ModelSource(self.pod, self.options.recipe, self.user_model)
        return self._opened["source"]

    @property
    def used_model(self) -> bool:
        return "source" in self._opened and self.source.was_used

    @property
    def model_notes(self) -> list[str]:
        notes = self.source.notes if self.used_model else []
        if self.options.recipe.changes and not self.used_model:
            return notes  # the time ran out before any rule was read
        return notes + unused_attributes(
            self.pod, self.source.attributes_read if self.used_model else set()
        )

    @property
    def unresolvable(self) -> list[str]:
        """The user's rows whose numbers are too far apart for a proof."""
        return self.source.unresolvable if self.used_model else []

    @property
    def used_backend(self) -> bool:
        return "backend" in self._opened

    @cached_property
    def arrays_suffice(self) -> bool:
        """Whether the instance's arrays may stand in for the model: only if it is the paper's.

        Model files may do anything, so they always count as a change. A model object is compared
        with a fresh build.
        """
        if self.user_model is None:
            return not self.options.recipe.changes
        return not self.source.differs_from_built_in()

    @property
    def rules(self) -> PlacementRules:
        """What search and CP-SAT know of the user's changes: all, if these are `complete`."""
        if self.arrays_suffice:
            return self.once("rules", lambda: PlacementRules.none(self.pod))
        return self.once("rules", lambda: self.source.rules())

    def compiled(self, movable: Flags | None = None) -> CompiledModel:
        """The compiled model, with only these VMs free to move. May raise OutOfTimeError."""
        return self.source.compiled(movable, self.clock)


@uncharged()
def load_pyomo() -> None:
    """Through our patches, which make it load in half the time. Call it before other imports."""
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
