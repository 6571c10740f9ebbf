"""The lowest latency that a solver can reach, by asking whether a limit can be kept."""

import math
from collections.abc import Callable
from itertools import count

from bilevel_vnt.data.tolerances import just_below, reaches


def lowest_latency(
    floor: float, ceiling: float, within: Callable[[float], float | None], cutoff: float = math.inf
) -> float:
    """A lower bound on it, which `reaches` the best latency found unless the work was cut short.

    `ceiling` is possible. `within(limit)` gives the latency of a solution within the limit,
    infinity if there is none, and None if it cannot tell. Nothing above `cutoff` is asked.
    """
    for attempt in count():
        if reaches(floor, ceiling) or floor > cutoff:
            break
        # The first solution is mostly the best already. After a few, halve the range by turns.
        halve = attempt > 1 and attempt % 2 == 0
        limit = min((floor + ceiling) / 2 if halve else just_below(ceiling), cutoff)
        if (found := within(limit)) is None:
            break
        floor, ceiling = (
            (math.nextafter(limit, math.inf), ceiling) if found == math.inf else (floor, found)
        )
    return floor
