"""Search at work beside the rounds of `exact`. It knows only the paper's optimistic problem."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.strategies.search import on_arrays
from bilevel_vnt.strategies.task import Task

if TYPE_CHECKING:
    from bilevel_vnt.strategies.search.plain import ArraySearch

_FIRST_EFFORT = 3
_INTENSITY_OF_A_TURN = 8  # about as long as a round on an 8-ray pod
_REPLY_WORK = 200_000_000  # about a second


@dataclass(frozen=True, eq=False)
class Sighting:
    remapping: Remapping
    proven: bool  # it is the follower's best reply
    bound: float = -math.inf
    final: bool = False  # nothing beats it, in latency or in the leader's ties


class Scout:
    def __init__(self, task: Task, *, wait: int = 0) -> None:
        """It sits out `wait` turns, in which a tiny pod is mostly solved before it would load."""
        self.task, self.wait = task, wait
        self.search: ArraySearch | None = None

    @classmethod
    def of(cls, task: Task, *, wait: int = 0) -> "Scout | None":
        return None if task.changed or task.pessimistic else cls(task, wait=wait)

    @property
    def can_prove(self) -> bool:
        return self.search is not None and self.search.sweep is not None

    def take_turn(self, bound: float = 0.0) -> Sighting | None:
        """Search on, knowing that no latency is below `bound`, and give the best plan so far."""
        self.wait -= 1
        if self.wait > 0 or self.task.clock.expired:
            return None
        search = self.search
        if search is None:
            self.search = search = on_arrays(self.task)
            search.run(_FIRST_EFFORT)
        else:
            search.bound, spent = max(search.bound, bound), 0.0
            while search.rounds.best and spent < _INTENSITY_OF_A_TURN:
                if search.swept or self.task.clock.expired:
                    break
                spent += search.intensity
                search.step()
        best = search.rounds.best
        if best is None:
            return None
        bound = best.latency if search.swept else search.bound
        return Sighting(search.rounds.remapping, best.proven, bound, search.swept)

    def best_reply(self, remapping: Remapping) -> Remapping | None:
        """To the same VMs, where branch and bound can prove it. Search then walks on from there."""
        if self.search is None or not self.can_prove:
            return None
        return self.search.rounds.prove_reply(remapping, _REPLY_WORK)
