"""Lines 8–16 of Algorithm 2: try each selection, and keep the one that serves the leader best."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.bounds import latency_floor
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.heuristics.lagrangian.knapsacks import Knapsacks
from bilevel_vnt.heuristics.lagrangian.selections import Candidates, Selection, SelectionGap, select
from bilevel_vnt.heuristics.lean_model import lean_traits
from bilevel_vnt.heuristics.repair import allowed_selections
from bilevel_vnt.heuristics.rounding.problem import RoundingOptions
from bilevel_vnt.heuristics.rounding.randomized_rounding import RoundingResult
from bilevel_vnt.heuristics.rounding.reply import RoundedReply, rounded_reply


class ApproximationOptions(RoundingOptions):
    candidates: Candidates = 7
    selection_gap: SelectionGap = 0.1
    max_rows: Annotated[
        int, msgspec.Meta(ge=0, description="skip a later candidate whose model is larger")
    ] = 100_000


@dataclass(frozen=True)
class ApproximationParams:
    max_repairs: int = 64
    """Each gives a selection whose best reply may still break a leader's rule."""
    repair_share: float = 0.7
    """Of the time left, since a later candidate may have a reply as it is."""


_PARAMS = ApproximationParams()


class Approximation:
    def __init__(self, task: Task) -> None:
        self.task, self.leader = task, task.source.compiled_leader(task.clock)
        self.best: tuple[Reply, RoundingResult, Selection] | None = None
        self.answered: list[Flags] = []
        self.log: list[dict[str, Any]] = []
        self.infeasible = False

    def run(self) -> Result:
        task, options = self.task, self.task.strategy_options
        knapsacks = Knapsacks(self.leader)
        with suppress(OutOfTimeError):
            for number in range(options.candidates):
                task.report(f"candidate {number + 1} of {options.candidates}")
                shrunk = number / max(1, options.candidates - 1)
                selection = select(knapsacks, shrunk, options.selection_gap, task.clock)
                entry = {"shrunk": shrunk, "picked": int(selection.picked.sum())}
                self.log.append(entry | self._visit(selection))
                if self.infeasible:
                    break
                task.clock.require()
        return self._result()

    def _visit(self, selection: Selection) -> dict[str, Any]:
        picked = selection.picked
        if reason := self._reason_to_skip(picked):
            return {"outcome": reason}
        found, outcome = rounded_reply(self.task, picked), "rounded"
        self.answered.append(picked)
        if found.reply is None and not self.log:
            found, outcome = self._widened(picked), "widened"
        if found.reply is None or self.best is not None:
            self.task.clock.require()  # a hurried reply may be quick only because it is poor
        if found.reply is None:
            return {"outcome": "no reply"}
        reply, compiled = found.reply, self.leader
        if self.best is None or reply.beats(self.best[0]):
            self.best = reply, found.rounded, selection
        follower = found.rounded.objective + reply.offset
        return {
            "outcome": outcome,
            "leader_objective": compiled.leader_sign * reply.value + 0.0,
            "follower_objective": compiled.follower_sign * follower + 0.0,
            "lp_value": found.rounded.details(compiled.follower_sign)["lp_value"],
        }

    def _reason_to_skip(self, picked: Flags) -> str | None:
        if not self.answered:
            return None
        if any(np.array_equal(picked, earlier) for earlier in self.answered):
            return "repeat"
        changes = self.task.changes
        floor = latency_floor(self.task.rules, picked)
        if floor == math.inf:
            return "no reply"
        if self.best is not None and (changes is None or changes.minimises_latency):
            best = self.best[0].rank
            if best.beats(best._replace(objective=floor, migrations=int(picked.sum()))):
                return "cannot win"
        most_rows = max(
            self.task.strategy_options.max_rows, lean_traits(self.task, self.answered[0]).rows
        )
        return "too large" if lean_traits(self.task, picked).rows > most_rows else None

    def _widened(self, picked: Flags) -> RoundedReply:
        """Return the reply to the nearest selection that has one."""
        task = self.task.subtask(
            self.task.clock.share(_PARAMS.repair_share), self.task.strategy_options
        )
        with suppress(OutOfTimeError):
            for repair in allowed_selections(task, picked, _PARAMS.max_repairs):
                self.infeasible = repair.infeasible
                if repair.remapping is not None:
                    self.answered.append(repair.remapping.picked(task.pod))
                    found = rounded_reply(self.task, self.answered[-1], repair.remapping)
                    if found.reply is not None:
                        return found
        return RoundedReply()

    def _result(self) -> Result:
        outcomes = [entry["outcome"] for entry in self.log]
        skipped = sum(outcome in ("repeat", "cannot win", "too large") for outcome in outcomes)
        details = {"tried": len(outcomes) - skipped, "skipped": skipped, "candidates": self.log}
        notes, wanted = [], self.task.strategy_options.candidates
        if "too large" in outcomes:
            notes.append(
                f"{outcomes.count('too large')} of {wanted} candidate selections were not tried, "
                "as their models exceed the option max_rows."
            )
        if len(outcomes) < wanted and not self.infeasible:
            notes.append(f"Stopped after {len(outcomes)} of {wanted} candidate selections.")
        if self.best is None:
            if not (self.infeasible or self.task.clock.expired):
                notes.append("No selection near the candidates got a reply.")
            bound = math.inf if self.infeasible else -math.inf
            return Result(leader_bound=bound, notes=notes, details=details)

        reply, rounded, selection = self.best
        compiled, picked = self.leader, reply.remapping.picked(self.task.pod)
        added, dropped = (picked & ~selection.picked).sum(), (selection.picked & ~picked).sum()
        if added or dropped:
            notes.append(
                "The Lagrangian selection had no reply that the model allows, so it was widened: "
                f"{added} added to the VMs that migrate, {dropped} taken off."
            )
        aim = "hot-spots" if compiled.minimises_hotspots else "follower's objective"
        sign = compiled.follower_sign
        traces = [selection.trace(), rounded.trace("Lower level: randomized rounding", aim, sign)]
        result = reply.as_result()
        result.notes = notes
        result.details = {
            "selection_gap": selection.gap,
            **rounded.details(sign),
            "widened": bool(added or dropped),
            **details,
            "traces": traces,
        }
        return result
