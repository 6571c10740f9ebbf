"""A plan: what to migrate, how to pair the racks, the figures, and what is proven about them."""

from enum import StrEnum
from typing import Any, Literal

from msgspec import field

from bilevel_vnt.data import plan_views
from bilevel_vnt.data.plain_records import FrozenRecord, JsonFile, Record
from bilevel_vnt.errors import InputError

PLAN_FORMAT = "bilevel-vnt-plan"
PLAN_VERSION = 1
REBALANCE = "rebalance"  # the `strategy` of a plan that is not a bilevel one


class Status(StrEnum):
    """What is proven about a plan. Each member equals its name in lower case.

    Attributes:
        OPTIMAL: The reply is the follower's best, and no other selection is faster.
        FEASIBLE: The plan keeps every constraint.
        INFEASIBLE: It is proven that some pod has no plan.
        UNKNOWN: No plan was found, and none is ruled out.

    Examples:
        >>> bv.Status.FEASIBLE == "feasible", bv.Status.FEASIBLE.has_remapping
        (True, True)
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"

    @property
    def has_remapping(self) -> bool:
        return self in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def exit_code(self) -> int:
        return {Status.INFEASIBLE: 3, Status.UNKNOWN: 4}.get(self, 0)


class Migration(FrozenRecord, frozen=True):
    """One VM's move. In a file, `source` and `target` are `from` and `to`."""

    vm: str
    source: str = field(name="from")
    target: str = field(name="to")


class HotSpot(FrozenRecord, frozen=True):
    """A hot-spot of one kind (it, uplink or downlink), and the resource furthest over its limit."""

    rack: str
    kind: str
    resource: str
    load: float
    limit: float


class Bottleneck(FrozenRecord, frozen=True):
    """The migration traffic that sets the latency.

    It goes "out" of the rack, "in", or over its old "circuit" to `partner`.
    """

    rack: str
    direction: str
    data: float
    bandwidth: float
    partner: str | None = None


class Before(FrozenRecord, frozen=True):
    """The state without a remapping."""

    hotspots: int
    overloaded_racks: list[str]


class RackLoad(FrozenRecord, frozen=True):
    """A rack's CPU and memory before and after. Its utilisation is the larger share of capacity.

    A utilisation is None where the rack has load and no capacity.
    """

    rack: str
    cpu_before: float
    memory_before: float
    utilisation_before: float | None
    cpu: float | None = None
    memory: float | None = None
    utilisation: float | None = None


class Diagnosis(FrozenRecord, frozen=True):
    """Why a pod has no plan, and the least extra capacity (rack → field → amount) for one."""

    causes: list[str]
    extra_capacity: dict[str, dict[str, float]] | None = None
    extra_capacity_proven: bool = False


class Schedule(FrozenRecord, frozen=True):
    """How to carry out a pod's plan. `status` is "ordered", "blocked" or "unknown".

    The moves of a step run together. `proven`: no schedule has fewer moves, nor as few and a
    shorter duration. Without an order, the `waiting` VMs wait for each other, and `extra_capacity`
    (rack → resource → amount) would free them, or `causes` name the rules in the way. `resources`
    are those held besides CPU and memory, and `rules` the kinds of rule that bound its steps.
    """

    status: Literal["ordered", "blocked", "unknown"]
    duration: float | None = None
    steps: list[list[Migration]] = []
    proven: bool = False
    waiting: list[str] = []
    extra_capacity: dict[str, dict[str, float]] = {}
    resources: list[str] = []
    rules: list[str] = []
    causes: list[str] = []


class PodPlan(Record, kw_only=True):
    """One pod's part of a plan. It stays usable when another pod has no plan.

    The objectives equal `latency` and `hotspots` unless the model was changed. Each bound is the
    best value that its objective could still have; the follower's is for this choice of VMs.
    """

    pod: str
    strategy: str
    status: Status
    latency: float | None = None
    hotspots: int | None = None
    migrations: list[Migration] | None = None
    circuits: list[tuple[str, str]] | None = None
    free_migrations: int | None = None
    hot: list[HotSpot] | None = None
    bottleneck: Bottleneck | None = None
    overloaded_racks: list[str] = []  # only where a changed model has lifted the capacities
    before: Before | None = None
    leader_objective: float | None = None
    leader_bound: float | None = None
    follower_objective: float | None = None
    follower_bound: float | None = None
    hotspots_bound: int | None = None  # from rebalance: no plan within its budgets has fewer
    reply_proven: bool = False
    tie_settled: bool | None = None  # None in a file that does not say
    ties_proven: bool = False
    model_changed: bool = False
    models: list[str] = []
    rules: list[str] = []
    leader_minimises_latency: bool = True
    follower_minimises_hotspots: bool = True
    variables: dict[str, float] = {}
    seconds: float = 0.0
    notes: list[str] = []
    details: dict[str, Any] = {}
    diagnosis: Diagnosis | None = None
    schedule: Schedule | None = None
    racks: list[RackLoad] | None = None
    follower_variables: dict[str, float] = {}  # as `variables` has the leader's


class Plan(JsonFile, kw_only=True):
    """The answer for a whole instance. It has the fields of a plan file.

    `save(path)`, `to_json()` and `to_dict()` give that file.

    Attributes:
        status: What is proven.
        latency: The largest of the pods'. Like the next three, it is None without a remapping.
        hotspots: The sum of the pods'.
        migrations: Each with `vm`, `source` and `target`.
        circuits: The whole new pairing.
        duration: Of the longest schedule, if every pod has one.
        reply_proven: Whether the reply is proven the follower's best.
        tie_settled: Whether it is also the one that the tie rule names: the latency is true.
        latency_bound: No bilevel plan is faster.
        pods: Each pod's own plan, with the fields of a pod in a plan file.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> plan = bv.solve(shop)
        >>> plan.migrations[0]
        Migration(vm='web', source='r1', target='r3')
    """

    format: str = PLAN_FORMAT
    version: int = PLAN_VERSION
    instance: str = ""
    strategy: str = ""
    status: Status
    latency: float | None
    hotspots: int | None
    seconds: float = 0.0
    migrations: list[Migration] | None
    circuits: list[tuple[str, str]] | None
    duration: float | None = None  # of the longest schedule, if every pod has one
    latency_bound: float | None = None
    gap: float | None = None  # by which share of the latency its bound is lower
    reply_proven: bool = False
    tie_settled: bool | None = None
    interrupted: bool = False
    pods: list[PodPlan] = []
    options: dict[str, Any] = {}
    versions: dict[str, str] = {}

    def __repr__(self) -> str:
        moves = None if self.migrations is None else len(self.migrations)
        return (
            f"<Plan for {self.instance!r} by {self.strategy}: {self.status}, "
            f"latency={self.latency} migrations={moves} hotspots={self.hotspots}>"
        )

    def to_frames(self) -> dict[str, Any]:
        """Return the pandas frames `migrations`, `racks` and `pods`."""
        return plan_views.to_frames(self)

    def _repr_html_(self) -> str:
        return plan_views.to_html(self)


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan from `solve` or `load_plan`, not {type(plan).__name__}")
