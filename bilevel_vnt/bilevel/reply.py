"""A reply of the follower's with its figures, and what a solver has found out about it."""

import math
from dataclasses import dataclass, field

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.ranking import LeaderRank


@dataclass(frozen=True, eq=False)
class Reply:
    """A remapping that keeps the model's rows. Both objectives are in minimising form."""

    remapping: Remapping
    value: float  # the leader's objective
    cost: float  # the follower's, without `offset`
    migrations: int
    hotspots: int
    choice: dict[str, float] = field(default_factory=dict)  # the leader's added variables
    offset: float = 0.0  # the part of the follower's objective that no reply can change
    bound: float = -math.inf  # on the cost of any reply to the same choice
    proven: bool = False  # it is the follower's best, and the one that the tie rule names

    @property
    def rank(self) -> LeaderRank:
        return LeaderRank(self.value, self.migrations, self.hotspots, self.proven)

    def beats(self, other: "Reply | None") -> bool:
        return other is None or self.rank.beats(other.rank)

    def as_result(self, leader_bound: float = -math.inf) -> Result:
        return Result(
            self.remapping,
            leader_bound=leader_bound,
            follower_bound=self.bound + self.offset,
            tie_settled=self.proven,
            choice=self.choice,
        )


@dataclass(frozen=True, eq=False)
class Answer:
    """What the follower does with one choice of the leader's.

    If it is `conclusive` and its reply is not proven, the choice has no reply below the cut-off.
    """

    reply: Reply | None = None
    conclusive: bool = False
    favourite: Reply | None = None  # the cheapest found; it may break the leader's rules
    bound: float = -math.inf  # on the follower's cost
