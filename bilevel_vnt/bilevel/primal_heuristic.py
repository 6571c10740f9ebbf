"""What the cutting planes ask of a heuristic that works beside them."""

import math
from dataclasses import dataclass
from typing import Protocol

from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.data.evaluation import Remapping


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best plan of a primal heuristic."""

    reply: Reply
    bound: float = -math.inf
    final: bool = False  # nothing beats it, in value or in the leader's ties


class PrimalHeuristic(Protocol):
    """A source of plans and bounds that works between the rounds."""

    @property
    def can_prove(self) -> bool:
        """Whether `best_reply` is worth asking."""

    def improve(self, bound: float = -math.inf) -> Incumbent | None:
        """Work on, knowing that no value is below `bound`, and return the best plan so far."""

    def best_reply(self, remapping: Remapping) -> Reply | None:
        """Return the follower's best reply to the same VMs, or None if it cannot be proven."""
