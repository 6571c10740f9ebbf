"""The lowest value that a solver can reach, by asking whether a limit can be kept."""

import math
from collections.abc import Callable
from itertools import count

from bilevel_vnt.data.tolerances import just_below, reaches


def lowest_value(
    floor: float,
    ceiling: float,
    within: Callable[[float], float | None],
    cutoff: float = math.inf,
    resolution: float = 0.0,
) -> float:
    """Return a lower bound, which `reaches` the best value found unless the work was cut short.

    `ceiling` is possible. `within(limit)` gives the value of a solution within the limit, infinity
    if there is none, and None if it cannot tell. Nothing above `cutoff` is asked. Values less than
    `resolution` apart are equal, which matters only near 0.
    """
    for attempt in count():
        if reaches(floor, ceiling) or floor > cutoff:
            break
        if ceiling - floor <= resolution:
            return ceiling
        # The first solution is mostly the best already. After a few, halve the range by turns.
        halve = attempt > 1 and attempt % 2 == 0 and math.isfinite(floor)
        below = min(just_below(ceiling), ceiling - resolution / 2)
        limit = min((floor + ceiling) / 2 if halve else below, cutoff)
        if (found := within(limit)) is None:
            break
        floor, ceiling = (
            (math.nextafter(limit, math.inf), ceiling) if found == math.inf else (floor, found)
        )
    return floor
