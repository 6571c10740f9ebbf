"""The fullest rack before and after a plan, by the larger share of its CPU and memory."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple


class Fullest(NamedTuple):
    rack: str
    share: float

    def __str__(self) -> str:
        """Round to a tenth of a point, but never to 100% from either side."""
        percent = round(100 * self.share, 1) if self.share < math.inf else math.inf
        if percent == 100 and not math.isclose(self.share, 1.0):
            percent += math.copysign(0.1, self.share - 1)
        return f"{percent:g}%"


def fullest(pods: Iterable[Any], *, before: bool = False) -> Fullest | None:
    """Return the fullest rack of these pods' plans; None if they give no loads."""
    field = "utilisation_before" if before else "utilisation"
    shares = [
        Fullest(load.rack, math.inf if getattr(load, field) is None else getattr(load, field))
        for pod in pods
        for load in pod.racks or []
        if before or load.cpu is not None
    ]
    return max(shares, key=lambda each: each.share, default=None)


def about_raised_peak(pods: Iterable[Any]) -> list[str]:
    """Return sentences on the pod whose fullest rack got fullest, if any got fuller."""
    raised = [
        (after.share, after, before, "level" in pod.models)
        for pod in pods
        if (after := fullest([pod])) and (before := fullest([pod], before=True))
        if after.share > before.share * (1 + 1e-9)
    ]
    if not raised:
        return []
    _, after, before, is_level = max(raised)
    advice = (
        "A count of hot-spots allows that. For an even load, add the rule level: --model level."
    )
    return [f"The plan fills {after.rack} to {after}; the fullest rack had {before}."] + [
        advice
    ] * (not is_level)
