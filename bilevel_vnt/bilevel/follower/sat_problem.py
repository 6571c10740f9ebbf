"""One selection's follower as CP-SAT gets it: the Boolean model, and the aims of both levels."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel_vnt.backends.cp_sat.boolean_model import FALSE, TRUE, Assignment, BooleanModel, Terms
from bilevel_vnt.bilevel.bounds import latency_floor
from bilevel_vnt.bilevel.sat.follower_model import FollowerSatModel
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.placement_rules import PlacementRules


class Sum(NamedTuple):
    """Σ weight · literal + constant."""

    terms: Terms
    constant: float = 0.0

    def plus(self, other: "Sum", factor: float = 1.0) -> "Sum":
        terms = dict(self.terms)
        for literal, weight in other.terms.items():
            terms[literal] = terms.get(literal, 0.0) + factor * weight
        return Sum(terms, self.constant + factor * other.constant)

    def at(self, found: Assignment) -> float:
        return self.constant + sum(w for literal, w in self.terms.items() if found[literal])

    @property
    def least(self) -> float:
        return self._extreme(min)

    @property
    def most(self) -> float:
        return self._extreme(max)

    def _extreme(self, pick: Callable[[float, float], float]) -> float:
        free = (pick(w, 0.0) for literal, w in self.terms.items() if literal not in (TRUE, FALSE))
        return self.constant + self.terms.get(TRUE, 0.0) + sum(free)

    def add_limit(self, model: BooleanModel, limit: float) -> None:
        model.add_row(self.terms, limit - self.constant)


NOTHING = Sum({})


@dataclass(frozen=True, eq=False)
class Aim:
    """`linear` plus the highest of `floors`. The latency, for one, is the highest rack's time."""

    linear: Sum = NOTHING
    floors: list[Sum] = field(default_factory=lambda: [NOTHING])

    @property
    def pieces(self) -> list[Sum]:
        """The sums of which it is the highest."""
        return [self.linear.plus(floor) for floor in self.floors]

    def add_limit(self, model: BooleanModel, limit: float) -> None:
        for piece in self.pieces if limit < math.inf else ():
            piece.add_limit(model, limit)


@dataclass(frozen=True, eq=False)
class SatProblem:
    follower: FollowerSatModel  # its `model` has the follower's rows
    cost: Aim  # the follower's objective
    both_levels: BooleanModel  # with the leader's rows as well
    cost_in_both: Aim  # those rows may push the follower's variables up
    value: Aim  # the leader's objective

    @classmethod
    def of_rules(cls, rules: PlacementRules, picked: Flags) -> "SatProblem":
        """Return the paper's follower, under rules on the placement."""
        follower = FollowerSatModel(rules, picked)
        follower.close()
        cost = Aim(Sum(Counter(literal for rack in follower.hot for literal in rack)))
        return cls(follower, cost, follower.model, cost, Aim(floors=latency_floors(follower)))


def latency_floors(follower: FollowerSatModel) -> list[Sum]:
    """Return the times of Eq. 16, and a constant that no reply beats."""
    least = latency_floor(follower.rules, follower.picked)
    return [*map(Sum, follower.migration_times()), Sum({}, least)]
