"""Tables of methods. Each method states what it assumes, and is told what it may spend.

`Traits` holds all that a table may ask of a problem: its size, its kind of change and its options.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.size_limits import LIMITS, SECONDS_PER_ROW

if TYPE_CHECKING:
    from bilevel_vnt.bilevel.task import Task
    from bilevel_vnt.matrix.flavour_model import FlavourModel

Run = TypeVar("Run")
_BUILDS_IN_LIMIT = 8


class Traits:
    """The traits of one pod's problem, in which only the `movable` VMs may move, or else all.

    Without `routing`, the sizes are those of the relaxation that counts no link as electrical.
    """

    def __init__(self, task: Task, movable: Flags | None = None, *, routing: bool = True) -> None:
        self._task, self._movable, self._routing = task, movable, routing
        self._racks, self._vms = len(task.pod.columns.rack_ids), len(task.pod.columns.vm_ids)
        self.pessimistic: bool = task.pessimistic
        self.time_limited: bool = task.options.time_limit is not None
        self.compact = task.options.recipe.formulation == "compact"
        self.names_a_milp = task.options.names_a_milp

    # The size

    @cached_property
    def rows(self) -> int:
        """About how many rows the Pyomo model has."""
        return self._task.estimated_rows(self._movable, routing=self._routing)

    @property
    def nothing_moves(self) -> bool:
        return self._movable is not None and not self._movable.any()

    @property
    def one_port(self) -> bool:
        """Whether a matching gives the coolest circuits."""
        return self._task.pod.columns.pairs_all_racks

    @property
    def few_racks(self) -> bool:
        """Whether the racks have few pairings, at least with one port each."""
        return self._racks <= LIMITS.enumerated_racks

    @property
    def few_vms(self) -> bool:
        """Whether implicit enumeration is likely to finish."""
        return self._vms <= LIMITS.few_vms

    @property
    def small_pod(self) -> bool:
        """Whether a proof is worth trying first."""
        return self._vms * self._racks**2 <= LIMITS.exact_first

    @property
    def provable_replies(self) -> bool:
        """Whether the replies of all pods can be proven in a short time."""
        in_all = self._racks * self._task.pods
        return self._racks <= LIMITS.proven_racks or in_all <= LIMITS.proven_racks_in_all

    @property
    def cheap_model(self) -> bool:
        return self.rows <= LIMITS.cheap_rows

    @property
    def quick_model(self) -> bool:
        return self.rows <= LIMITS.quick_rows

    @property
    def solvable_model(self) -> bool:
        return self.rows <= LIMITS.solvable_rows

    @property
    def restrictable_model(self) -> bool:
        return self.rows <= LIMITS.restricted_rows

    @property
    def buildable_model(self) -> bool:
        return self.rows <= LIMITS.buildable_rows

    @cached_property
    def flavours(self) -> FlavourModel | None:
        """The model in counts of VMs, if it applies and is small. Any `movable` VMs must move."""
        from bilevel_vnt.matrix.flavour_model import flavour_model

        task = self._task
        parts = task.rules, task.changes, task.other_rows, self._movable
        return flavour_model(*parts, most_columns=LIMITS.flavour_columns)

    @property
    def model_in_time(self) -> bool:
        """Whether the whole model can be built, in a small part of the time left."""
        seconds = self.rows * SECONDS_PER_ROW * _BUILDS_IN_LIMIT
        return self.small_pod or (self.buildable_model and seconds <= self._task.clock.remaining)

    # The kind of change

    @property
    def follower_counts_hotspots(self) -> bool:
        return self._task.changes is None or self._task.changes.minimises_hotspots

    @property
    def follower_pays_for_added(self) -> bool:
        """Whether an added variable is in the follower's objective."""
        changes = self._task.changes
        return bool(changes and changes.follower_objective.weights[changes.added].any())

    @cached_property
    def enumerable(self) -> bool:
        """Whether all that a reply decides beside the placement can be tried for each placement."""
        if not (self.few_racks and self.countable and self._vms <= LIMITS.listed_vms):
            return False
        changes = self._task.changes
        if changes and changes.milp.width * len(changes.constraints) > LIMITS.expanded_terms:
            return False
        return self._task.system.terms <= LIMITS.expanded_terms

    @property
    def placement_rules_only(self) -> bool:
        """Whether the model is the paper's, with at most some rules on where VMs end up."""
        return self._task.rules.complete

    @cached_property
    def countable(self) -> bool:
        """Whether the leader's added variables that the follower sees are bounded integers."""
        if (changes := self._task.changes) is None:
            return True
        span = (changes.milp.upper - changes.milp.lower)[changes.linking]
        whole = changes.milp.integer[changes.linking] & (span < math.inf)
        return bool(np.all((span <= 0) | whole))


@dataclass(frozen=True)
class Method(Generic[Run]):
    """One row of a table."""

    name: str
    run: Run
    assumes: Callable[[Traits], bool] = lambda _: True


def applicable(table: Iterable[Method[Run]], traits: Traits) -> Iterator[Method[Run]]:
    """Yield the methods whose assumptions hold, in the table's order."""
    return (method for method in table if method.assumes(traits))
