"""Shrinking a set to a part from which nothing can be dropped."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from bilevel_vnt._runtime.clock import Clock

Item = TypeVar("Item", bound=Hashable)


def deletion_filter(
    groups: Sequence[Sequence[Item]], suffices: Callable[[list[Item]], bool | None], clock: Clock
) -> tuple[list[Item], bool]:
    """A part of the items that still suffices, and whether it is proven irreducible.

    All items together must suffice. Whole groups are dropped first, then halves of what is left,
    earlier ones first. `suffices` answers None if it cannot tell. The part is valid at any time.
    """
    kept, irreducible = [item for group in groups for item in group], True

    def drop(chunk: Sequence[Item]) -> bool:
        nonlocal kept, irreducible
        dropped = set(chunk)
        rest = [item for item in kept if item not in dropped]
        answer = suffices(rest)
        if answer:
            kept = rest
        irreducible &= answer is not None
        return bool(answer)

    needed = [group for group in groups if group and (clock.expired or not drop(group))]
    while needed and not clock.expired:
        chunk = needed.pop(0)
        if middle := len(chunk) // 2:
            halves = chunk[:middle], chunk[middle:]
            if drop(halves[0]):
                needed.insert(0, halves[1])  # without both it fails, as the whole chunk did
            else:
                needed[:0] = halves[:1] if drop(halves[1]) else halves
    return kept, irreducible and not needed
