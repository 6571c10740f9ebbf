"""All that a plug-in sees: a `Problem` in, an `Outcome` out. Both are public for good."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from bilevel_vnt.files import FilePath
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.plan import Status

if TYPE_CHECKING:
    from bilevel_vnt.strategies.plugins.services import Services


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plug-in's answer: `moves` gives the new rack of each VM that migrates.

    The circuits, the figures and the status of the plan are worked out from that. The figures
    below are known only in an outcome that came from a `Problem`, and are never taken on trust.
    """

    moves: Mapping[str, str]
    _: KW_ONLY
    notes: Sequence[str] = ()
    latency: float | None = field(default=None, init=False)
    hotspots: int | None = field(default=None, init=False)
    leader_objective: float | None = field(default=None, init=False)
    reply_proven: bool = field(default=False, init=False)


class Problem:
    """One pod to plan. `seconds`, wherever it is given, limits that one step."""

    def __init__(self, services: "Services") -> None:
        self._services, self._task = services, services.task

    @property
    def instance(self) -> Instance:
        """The pod's racks, VMs, links and circuits."""
        return self._task.pod

    @property
    def changed(self) -> bool:
        """Whether the user changed the model, so that `instance` does not tell the whole story."""
        return self._task.changed

    @property
    def options(self) -> Mapping[str, Any]:
        """The plug-in's `OPTIONS`, with the user's values in place of the defaults."""
        options = self._task.options
        return {name: getattr(options, name) for name in options.__struct_fields__}

    @property
    def seed(self) -> int:
        return self._task.seed

    @property
    def seconds_left(self) -> float:
        """Infinite without a time limit, and 0 after Ctrl-C."""
        return self._task.clock.remaining

    def progress(self, text: str) -> None:
        self._task.report(str(text))

    def model(self, *, movable: Iterable[str] | None = None) -> Any:
        """A fresh Pyomo model with the user's changes, in which only `movable` VMs may migrate."""
        return self._services.model(movable)

    def solve_milp(self, model: Any, *, seconds: float | None = None) -> Status:
        """Solve any linear Pyomo model on the user's back end, and load the best point, if any.

        A bilevel model is solved as one level: the rows of both, under the leader's objective.
        """
        return self._services.solve_milp(model, seconds)

    def reply(self, picked: Iterable[str], *, seconds: float | None = None) -> Outcome | None:
        """The follower's best reply when these VMs migrate, under the user's changes and ties.

        None if there is none, or if none was found in time.
        """
        return self._services.reply(picked, seconds)

    def run(
        self,
        strategy: FilePath,
        *,
        options: Mapping[str, Any] | None = None,
        seconds: float | None = None,
    ) -> Outcome | None:
        """What another strategy finds for this pod. The bounds that it proves go into the plan."""
        return self._services.run(strategy, options or {}, seconds)

    def best(self, *outcomes: Outcome | None) -> Outcome | None:
        """The leader's favourite of some outcomes from `reply` and `run`; the first of equals.

        A reply that is proven the follower's best comes before any that is not.
        """
        return self._services.best(outcomes)
