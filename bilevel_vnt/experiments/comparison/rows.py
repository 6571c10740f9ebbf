"""One run of a comparison, as its table and its files show it."""

from bilevel_vnt.data.plain_records import Record
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.data.plan_views import has_own_objectives

DISAGREES = "optimal-disagrees"
REPLY_NOT_BEST = "reply-not-best"


class ComparisonRow(Record, kw_only=True):
    """One run. A figure that is not known is None, never 0.

    `true_latency` is that of the follower's best reply to the same VMs.
    `gap` is relative to the optimum that any run proved; positive is worse. `follower_gap` is how
    much the follower could gain for the same VMs; where that is unproven, its bounds remain.
    `true_gap` is the share by which the best true objective of any run is below this run's.
    `bound_gap` is the share by which the run's own bound is below its objective.
    """

    instance: str
    strategy: str
    backend: str
    status: str
    latency: float | None = None
    migrations: int | None = None
    hotspots: int | None = None
    gap: float | None = None
    absolute_gap: float | None = None
    follower_gap: float | None = None
    follower_gap_at_least: float | None = None
    follower_gap_at_most: float | None = None
    seconds: float | None = None
    leader_objective: float | None = None  # these two only for an instance of one pod
    follower_objective: float | None = None
    flags: list[str] = []
    notes: list[str] = []
    true_latency: float | None = None
    seed: int = 0
    true_gap: float | None = None
    leader_bound: float | None = None
    true_objective: float | None = None
    bound_gap: float | None = None
    rounds: int | None = None
    backend_calls: int | None = None
    backend_seconds: float | None = None
    plan: Plan | None = None  # not in the files

    @property
    def run(self) -> str:
        return f"{self.strategy} on {self.backend}"

    @property
    def proven(self) -> bool:
        return self.status in ("optimal", "infeasible") and DISAGREES not in self.flags

    @property
    def has_own_objectives(self) -> bool:
        return self.plan is not None and any(map(has_own_objectives, self.plan.pods))

    def flag(self, name: str, reason: str) -> None:
        self.flags = sorted({*self.flags, name})
        self.notes.insert(0, reason)


FIELDS = [name for name in ComparisonRow.__struct_fields__ if name != "plan"]
