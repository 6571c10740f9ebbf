"""Real costs as the whole numbers that CP-SAT minimises."""

import math
from dataclasses import dataclass
from fractions import Fraction

from bilevel_vnt.backends.cp_sat.boolean_model import Literal, Terms

_LARGEST_DENOMINATOR = 1000
_FINEST_UNIT = 2.0**-40  # of the largest cost


@dataclass(frozen=True)
class WholeCosts:
    """The real cost of an assignment is `unit` times its whole one, give or take `noise` units."""

    costs: dict[Literal, int]
    unit: float
    noise: float

    @classmethod
    def of(cls, terms: Terms) -> "WholeCosts":
        """Find a unit that divides every cost, or else one so fine that rounding is harmless."""
        sizes = {abs(cost) for cost in terms.values()} - {0.0}
        smallest, parts = min(sizes, default=1.0), 1
        for size in sizes:
            ratio = Fraction(size / smallest).limit_denominator(_LARGEST_DENOMINATOR)
            parts = math.lcm(parts, ratio.denominator)
            if parts > _LARGEST_DENOMINATOR or not math.isclose(
                ratio, size / smallest, rel_tol=1e-13
            ):
                unit, noise = max(sizes) * _FINEST_UNIT, float(len(terms))
                break
        else:
            unit, noise = smallest / parts, 1e-4
        return cls({lit: round(cost / unit) for lit, cost in terms.items() if cost}, unit, noise)

    def up_to(self, cost: float) -> float:
        """Return the largest whole cost that is no more than this real one."""
        return math.floor(cost / self.unit + self.noise) if math.isfinite(cost) else cost

    def below(self, cost: float) -> float:
        """Return the largest whole cost that is less than this real one."""
        return math.ceil(cost / self.unit - self.noise) - 1 if math.isfinite(cost) else cost
