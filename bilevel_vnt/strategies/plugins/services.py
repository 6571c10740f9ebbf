"""The work behind a `Problem`. Proofs stay here, out of the plug-in's hands."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bilevel_vnt.clock import Clock, OutOfTimeError
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.files import FilePath
from bilevel_vnt.formulation import compiling
from bilevel_vnt.formulation.changes import is_our_model
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.plan.evaluation import evaluate, same_latency
from bilevel_vnt.plan.plan import Status
from bilevel_vnt.strategies.finishing import finish
from bilevel_vnt.strategies.plugins.interface import Outcome
from bilevel_vnt.strategies.registry import find_strategy
from bilevel_vnt.strategies.replies import Follower
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


@dataclass(frozen=True)
class Issued:
    """What is known about an outcome that was handed to the plug-in."""

    result: Result
    proven: bool
    cost: float  # the leader's objective, in minimising form
    tie_breakers: tuple[int, int]

    def beats(self, other: "Issued") -> bool:
        if self.proven != other.proven:
            return self.proven
        if same_latency(self.cost, other.cost):
            return self.tie_breakers < other.tie_breakers
        return self.cost < other.cost


class Services:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.leader_bound = -math.inf
        self.issued: dict[Outcome, Issued] = {}

    def model(self, movable: Iterable[str] | None) -> Any:
        flags = None if movable is None else self._flags(movable)
        return self.task.source.model(flags, self.task.clock)

    def solve_milp(self, model: Any, seconds: float | None) -> Status:
        clock = self._clock(seconds)
        try:
            if is_our_model(model):
                program = compiling.compile_model(model, clock)
                milp, variables = program.high_point, program.variables
            else:
                program, (milp, variables) = None, compiling.compile_plain(model, clock)
        except OutOfTimeError:
            return Status.UNKNOWN
        found = self.task.backend.solve(milp, clock)
        if found.values is None:
            return Status.INFEASIBLE if found.infeasible else Status.UNKNOWN
        values = found.values if program is None else program.with_exact_latency(found.values)
        for variable, value, whole in zip(variables, values.tolist(), milp.integer, strict=True):
            variable.set_value(round(value) if whole else value, skip_validation=True)
        return Status.OPTIMAL if found.optimal else Status.FEASIBLE

    def reply(self, picked: Iterable[str], seconds: float | None) -> Outcome | None:
        flags, step = self._flags(picked), self.task.handed_on(self._clock(seconds))
        try:
            reply = Follower.of(step, flags).reply_to_selection(flags).reply
        except OutOfTimeError:
            return None
        if reply is None:
            return None
        return self._issue(reply.as_result(), reply.proven, reply.value, reply.program.leader_sign)

    def run(
        self, name: FilePath, options: Mapping[str, Any], seconds: float | None
    ) -> Outcome | None:
        strategy = find_strategy(os.fspath(name))
        strategy.require_ties(self.task.order.ties)
        step = self.task.handed_on(self._clock(seconds), strategy.parse_options(options))
        try:
            result = strategy.solve(step)
        except OutOfTimeError:
            return None
        self.leader_bound = max(self.leader_bound, result.leader_bound)
        if result.remapping is None:
            return None
        plan, sign = finish(step, strategy, result), 1.0
        if self.task.changed:
            moved = result.remapping.rack_of != self.task.pod.columns.home
            sign = self.task.source.program(moved, Clock()).leader_sign
        assert plan.leader_objective is not None
        cost = sign * plan.leader_objective
        return self._issue(result, plan.reply_proven, cost, sign, plan.hotspots)

    def best(self, outcomes: Iterable[Outcome | None]) -> Outcome | None:
        best = None
        for outcome in filter(None, outcomes):
            if outcome not in self.issued:
                raise InputError("best compares outcomes from reply and run, not the plug-in's own")
            if best is None or self.issued[outcome].beats(self.issued[best]):
                best = outcome
        return best

    def _issue(
        self, result: Result, proven: bool, cost: float, sign: float, hotspots: int | None = None
    ) -> Outcome:
        assert result.remapping is not None
        c, rack_of = self.task.pod.columns, result.remapping.rack_of
        after = evaluate(self.task.pod, result.remapping)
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
        self.issued[outcome] = Issued(kept, proven, cost, (after.migrations, hotspots))
        return outcome

    def _flags(self, vms: Iterable[str]) -> Flags:
        if isinstance(vms, str):
            raise InputError(f"expected a collection of VM ids, not the text {vms!r}")
        known = self.task.pod.columns.vm_index
        flags = np.zeros(len(known), dtype=bool)
        for vm in vms:
            if vm not in known:
                raise InputError(f"there is no VM {vm!r} in this pod{near_miss(vm, known)}")
            flags[known[vm]] = True
        return flags

    def _clock(self, seconds: float | None) -> Clock:
        if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
            raise InputError(f"seconds must be a number from 0, not {seconds!r}")
        return self.task.clock.share(at_most=math.inf if seconds is None else seconds)
