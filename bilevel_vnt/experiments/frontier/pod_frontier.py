"""What is known of one pod: the remappings worth keeping, and floors under all others."""

import math
from dataclasses import dataclass, field

from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Schedule
from bilevel_vnt.data.tolerances import reaches

ANY = math.inf  # as a limit on the hot-spots


@dataclass(frozen=True, eq=False)
class Candidate:
    """A remapping with its figures, computed from the data and not taken from a solver."""

    remapping: Remapping
    latency: float
    hotspots: int
    migrations: int
    lost_circuits: int
    variables: dict[str, float] = field(default_factory=dict)
    schedule: Schedule | None = None

    @classmethod
    def of(cls, pod: Instance, remapping: Remapping) -> "Candidate":
        after, lost = evaluate(pod, remapping), remapping.pairing.missing(pod.columns.circuits)
        return cls(remapping, after.latency, after.hotspots, after.migrations, lost)

    @property
    def rank(self) -> tuple[int, int, int]:
        """Among remappings that are fast enough, the lowest is best."""
        return self.hotspots, self.migrations, self.lost_circuits

    def makes_needless(self, other: "Candidate") -> bool:
        return reaches(other.latency, self.latency) and self.rank <= other.rank


@dataclass(eq=False)
class PodFrontier:
    """`candidates` go by rising latency and falling rank.

    Some differ only in their migrations: where another pod sets the latency, a slower remapping
    with fewer migrations is the better one. `floors[h]` is a latency below which no remapping
    has at most h hot-spots; it is infinite if none has at all.
    """

    candidates: list[Candidate] = field(default_factory=list)
    floors: dict[float, float] = field(default_factory=dict)
    ties_proven: bool = False
    model_changed: bool = False
    notes: list[str] = field(default_factory=list)

    def is_improved_by(self, candidate: Candidate) -> bool:
        return not any(known.makes_needless(candidate) for known in self.candidates)

    def add(self, candidate: Candidate) -> None:
        if self.is_improved_by(candidate):
            others = [known for known in self.candidates if not candidate.makes_needless(known)]
            self.candidates = sorted([*others, candidate], key=lambda each: each.latency)

    def prove(self, hotspots: float, floor: float) -> None:
        self.floors[hotspots] = max(floor, self.floors.get(hotspots, 0.0))

    def fastest(self, hotspots: float, migrations: float = ANY) -> Candidate | None:
        fitting = (c for c in self.candidates if c.hotspots <= hotspots)
        return next((c for c in fitting if c.migrations <= migrations), None)

    def best_within(self, latency: float) -> Candidate | None:
        return next((c for c in reversed(self.candidates) if reaches(latency, c.latency)), None)

    def fewest_possible(self, latency: float, *, strictly_below: bool = False) -> float:
        """A bound on the hot-spots within this latency: infinite if no remapping is so fast."""
        ruled_out = [
            hotspots
            for hotspots, floor in ({ANY: 0.0} | self.floors).items()
            if floor == math.inf
            or (reaches(floor, latency) if strictly_below else not reaches(latency, floor))
        ]
        return max(ruled_out, default=-1) + 1

    @property
    def infeasible(self) -> bool:
        return self.floors.get(ANY) == math.inf
