"""One pod to solve: its data, its model on demand, a back end, and the time that is left.

Pyomo and the solvers are imported on first use, since `search` usually needs neither.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bilevel_vnt.clock import Clock, uncharged
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.strategies.order import DEFAULT_BACKEND, Order

if TYPE_CHECKING:
    from bilevel_vnt.backends.base import Backend
    from bilevel_vnt.formulation.program import Program
    from bilevel_vnt.formulation.source import ModelSource

Progress = Callable[[str], None]


class Task:
    """What a built-in strategy's `solve` is given. `options` is its own Options struct."""

    def __init__(
        self,
        pod: Instance,
        order: Order,
        clock: Clock,
        *,
        options: Any = None,
        model: Any = None,
        progress: Progress | None = None,
    ) -> None:
        self.pod, self.order, self.clock, self.options = pod, order, clock, options
        self.user_model = model
        self.report: Progress = progress or (lambda _: None)
        self.pods = 1  # how many the whole instance has
        self.seed = order.seed or 0
        self.pessimistic = order.ties == "pessimistic"
        self._opened: dict[str, Any] = {}  # shared with the tasks made by `handed_on`

    def handed_on(self, clock: Clock, options: Any = None) -> Task:
        """The same pod, models and back end, for another strategy or for one step."""
        task = copy.copy(self)
        task.clock, task.options = clock, options
        return task

    @property
    def backend(self) -> Backend:
        if "backend" not in self._opened:
            self._opened["backend"] = open_ordered_backend(self.order)
        return self._opened["backend"]

    @property
    def exact_backend(self) -> Backend:
        """HiGHS without the user's gap: it checks plans and fills in values, whoever made them."""
        return open_ordered_backend(Order())

    @property
    def source(self) -> ModelSource:
        if "source" not in self._opened:
            with uncharged():
                from bilevel_vnt.formulation.source import ModelSource

            self._opened["source"] = ModelSource(self.pod, self.order.recipe, self.user_model)
        return self._opened["source"]

    @property
    def used_model(self) -> bool:
        return "source" in self._opened and self.source.was_used

    @property
    def model_notes(self) -> list[str]:
        return self.source.notes if self.used_model else []

    @property
    def used_backend(self) -> bool:
        return "backend" in self._opened

    @cached_property
    def changed(self) -> bool:
        """Whether the model may differ from the paper's. If not, arrays can stand in for it."""
        if self.user_model is None:
            return bool(self.order.recipe.changes)
        return self.source.differs_from_built_in()

    def program(self, movable: Flags | None = None) -> Program:
        """The compiled model, with only these VMs free to move. May raise OutOfTimeError."""
        return self.source.program(movable, self.clock)


@uncharged()
def open_ordered_backend(order: Order) -> Backend:
    from bilevel_vnt.backends.base import Settings
    from bilevel_vnt.backends.registry import open_backend

    settings = Settings(order.gap, order.threads, order.seed if order.seeds_backend else None)
    return open_backend(order.backend or DEFAULT_BACKEND, settings)
