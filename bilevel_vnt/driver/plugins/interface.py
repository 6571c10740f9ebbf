"""All that a plug-in sees: a `Problem` in, an `Outcome` out. Both are public for good."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Status
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.driver.status import finish
from bilevel_vnt.driver.strategy import Strategy
from bilevel_vnt.errors import InputError
from bilevel_vnt.matrix.compiling import compile_model, compile_plain
from bilevel_vnt.model.changes import require_understood
from bilevel_vnt.model.recipe import is_our_model


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plug-in's answer. The plan's figures and status are worked out from it.

    An outcome from a `Problem` also has `latency`, `hotspots`, `leader_objective` and
    `reply_proven`.

    Args:
        moves: The new rack of each VM that migrates.
        circuits: All new circuits, as pairs of racks. By default the follower's best for the moves.
        notes: Sentences for the plan's notes.

    Examples:
        >>> bv.Outcome({"web": "r3"}, notes=["Moved the smallest VM."]).moves
        {'web': 'r3'}
    """

    moves: Mapping[str, str]
    _: KW_ONLY
    circuits: Iterable[tuple[str, str]] | None = None
    notes: Sequence[str] = ()
    latency: float | None = field(default=None, init=False)
    hotspots: int | None = field(default=None, init=False)
    leader_objective: float | None = field(default=None, init=False)
    reply_proven: bool = field(default=False, init=False)


class Problem:
    """One pod to plan, as a plug-in's `solve` gets it. Do not make one yourself.

    Wherever a method takes `seconds`, that limits the one step.

    Examples:
        >>> from pathlib import Path
        >>> source = "def solve(problem): return problem.reply(['web'])"
        >>> _ = Path("only_web.py").write_text(source)
        >>> bv.solve(bv.load("instances/shop.json"), "only_web.py").latency
        8.0
    """

    def __init__(self, task: Task, find_strategy: Callable[[str], Strategy]) -> None:
        self._task, self._find_strategy = task, find_strategy
        # Proofs stay here, out of the plug-in's hands.
        self._leader_bound = -math.inf
        self._issued: dict[Outcome, tuple[Result, LeaderRank]] = {}

    @property
    def instance(self) -> Instance:
        """The pod's racks, VMs, links and circuits."""
        return self._task.pod

    @property
    def changed(self) -> bool:
        """Whether the user changed the model, so that `instance` does not tell the whole story."""
        return self._task.changes is not None

    @property
    def options(self) -> Mapping[str, Any]:
        """The plug-in's `OPTIONS`, with the user's values in place of the defaults."""
        options = self._task.strategy_options
        return {name: getattr(options, name) for name in options.__struct_fields__}

    @property
    def seed(self) -> int:
        """For all random choices."""
        return self._task.seed

    @property
    def seconds_left(self) -> float:
        """Infinite without a time limit, and 0 after Ctrl-C."""
        return self._task.clock.remaining

    def progress(self, text: str) -> None:
        """Show a line of progress."""
        self._task.report(str(text))

    def model(self, *, movable: Iterable[str] | None = None) -> Any:
        """A fresh Pyomo model with the user's changes, in which only `movable` VMs may migrate."""
        flags = None if movable is None else self._flags(movable)
        return self._task.source.model(flags)

    def solve_milp(self, model: Any, *, seconds: float | None = None) -> Status:
        """Solve any linear Pyomo model on the user's back end, and load the best point, if any.

        A bilevel model is solved as one level: the rows of both, under the leader's objective.
        The `Status` that is returned is that of this MILP.
        """
        clock = self._clock(seconds)
        try:
            if is_our_model(model):
                compiled = compile_model(model, clock)
                milp, variables = compiled.high_point, compiled.variables
            else:
                require_understood(model, None)
                compiled, (milp, variables) = None, compile_plain(model, clock)
        except OutOfTimeError:
            return Status.UNKNOWN
        found = self._task.backend.solve(milp, clock).require_bounded()
        if found.values is None:
            return Status.INFEASIBLE if found.infeasible else Status.UNKNOWN
        values = found.values if compiled is None else compiled.with_exact_latency(found.values)
        for variable, value, whole in zip(variables, values.tolist(), milp.integer, strict=True):
            variable.set_value(round(value) if whole else value, skip_validation=True)
        return Status.OPTIMAL if found.optimal else Status.FEASIBLE

    def reply(self, picked: Iterable[str], *, seconds: float | None = None) -> Outcome | None:
        """The follower's best reply when these VMs migrate, under the user's changes and ties.

        None if there is none, or if none was found in time.
        """
        flags, step = self._flags(picked), self._task.subtask(self._clock(seconds))
        reply = Follower(step, on_the_model=step.options.names_a_milp).answer(flags).reply
        if reply is None:
            return None
        return self._issue(reply.as_result(), reply.proven, reply.value, step.evaluator.leader_sign)

    def run(
        self,
        strategy: FilePath,
        *,
        options: Mapping[str, Any] | None = None,
        seconds: float | None = None,
    ) -> Outcome | None:
        """What another strategy finds for this pod. The bounds that it proves go into the plan."""
        other = self._find_strategy(os.fspath(strategy))
        other.require_ties(self._task.options.ties)
        step = self._task.subtask(self._clock(seconds), other.parse_options(options or {}))
        try:
            result = other.solve(step)
        except OutOfTimeError:
            return None
        self._leader_bound = max(self._leader_bound, result.leader_bound)
        if result.remapping is None:
            return None
        plan, sign = finish(step, other, result), step.evaluator.leader_sign
        assert plan.leader_objective is not None
        cost = sign * plan.leader_objective
        return self._issue(result, plan.reply_proven, cost, sign, plan.hotspots)

    def best(self, *outcomes: Outcome | None) -> Outcome | None:
        """The leader's favourite of some outcomes from `reply` and `run`; the first of equals.

        A reply that is proven the follower's best comes before any that is not.
        """
        best = None
        for outcome in filter(None, outcomes):
            if outcome not in self._issued:
                raise InputError("best compares outcomes from reply and run, not the plug-in's own")
            if best is None or self._issued[outcome][1].beats(self._issued[best][1]):
                best = outcome
        return best

    def _issue(
        self, result: Result, proven: bool, cost: float, sign: float, hotspots: int | None = None
    ) -> Outcome:
        assert result.remapping is not None
        c, rack_of = self._task.pod.columns, result.remapping.rack_of
        after = evaluate(self._task.pod, result.remapping)
        hotspots = after.hotspots if hotspots is None else hotspots
        outcome = Outcome(
            {c.vm_ids[vm]: c.rack_ids[rack_of[vm]] for vm in np.flatnonzero(rack_of != c.home)}
        )
        vars(outcome).update(
            latency=after.latency,
            hotspots=hotspots,
            leader_objective=sign * cost + 0.0,
            reply_proven=proven,
        )
        kept = replace(result, notes=[], details={}, delegate=None)
        self._issued[outcome] = kept, LeaderRank(cost, after.migrations, hotspots, proven)
        return outcome

    def _flags(self, vms: Iterable[str]) -> Flags:
        if isinstance(vms, str):
            raise InputError(f"expected a collection of VM ids, not the text {vms!r}")
        return self._task.pod.columns.vm_flags(vms)

    def _clock(self, seconds: float | None) -> Clock:
        if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
            raise InputError(f"seconds must be a number from 0, not {seconds!r}")
        return self._task.clock.share(at_most=math.inf if seconds is None else seconds)
