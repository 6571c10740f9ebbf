"""What a strategy found out about one pod."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bilevel_vnt.data.evaluation import Remapping

_TRACE_POINTS = 200


@dataclass(eq=False)
class Result:
    """A remapping, if one was found, and what is proven. The status follows from the bounds.

    Both bounds are on objectives in minimising form. `leader_bound` is on the bilevel optimum, and
    infinite on proof that there is none. `follower_bound` is on the reply to this leader's choice.
    """

    remapping: Remapping | None = None
    leader_bound: float = -math.inf
    follower_bound: float = -math.inf
    ties_proven: bool = False  # no equal plan has fewer migrations, then fewer hot-spots
    choice: dict[str, float] = field(default_factory=dict)  # the leader's added variables, by name
    notes: list[str] = field(default_factory=list)  # sentences for the user
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON values
    tie_settled: bool = False  # of the follower's best replies, it is the one that the rule names
    circuits_stand: bool = False  # or else the evaluator tidies them
    delegate: str | None = None  # the strategy that did the work, if it was another

    @property
    def infeasible(self) -> bool:
        return self.leader_bound == math.inf


@dataclass(eq=False)
class Valuation:
    """A remapping and its objectives, in minimising form. A sign is −1 where a level maximises."""

    remapping: Remapping
    leader: float
    follower: float
    leader_sign: float = 1.0
    follower_sign: float = 1.0
    follower_offset: float = 0.0  # the part of `follower` that no reply can change
    is_latency: bool = True
    is_hotspots: bool = True
    variables: dict[str, float] = field(default_factory=dict)  # the leader's added ones, but 0
    follower_variables: dict[str, float] = field(default_factory=dict)
    choice: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def trace(
    title: str, x_label: str, y_label: str, series: Mapping[str, Sequence[float]]
) -> dict[str, Any]:
    """Return one entry of `details["traces"]`. A long one keeps every n-th point and the last."""
    step = max(1, math.ceil(max(map(len, series.values())) / _TRACE_POINTS))
    points = {
        name: [float(y) if math.isfinite(y) else None for y in values[::-step][::-1]]
        for name, values in series.items()
    }
    x_label += f" (× {step})" if step > 1 else ""
    return {"title": title, "x_label": x_label, "y_label": y_label, "series": points}
