"""Search under any change to the model: local search finds a candidate, and the model checks it.

Only a neighbourhood of VMs is movable in the model, so its size does not follow the pod's.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle, Reply
from bilevel_vnt.bilevel.high_point import selection_cuts
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with
from bilevel_vnt.heuristics.local_search.starting import enumerate_small_pod, start_local_search
from bilevel_vnt.heuristics.repair import advice, allowed_selections, relief_order
from bilevel_vnt.heuristics.rounding.problem import RoundingOptions
from bilevel_vnt.heuristics.rounding.reply import rounded_reply
from bilevel_vnt.matrix.row_groups import CHEAP_ROWS, without_costly_routing

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.annealer import Annealer


@dataclass(frozen=True)
class RuleSearchParams:
    proposal_share: float = 0.3
    """Of the time, for the local search that knows only the rules on the placement."""
    proposal_effort: int = 4
    """Its fewest stages."""
    draws: int = 10
    """For a reply by randomized rounding."""
    nodes: int = 200
    """The node limit of each MILP."""
    most_tries: int = 40
    """Repairs of the first selection, or replies in a stage."""
    stage_rows: int = 50_000
    """The rows of all the replies of one stage together."""
    neighbours: int = 24
    """The VMs that a stage frees besides those that migrate."""
    max_rows: int = 300_000
    """No stage builds a larger model."""


class SearchWithRules:
    def __init__(self, task: Task, params: RuleSearchParams = RuleSearchParams()) -> None:
        self.task = task.subtask(task.clock, RoundingOptions(draws=params.draws, rounding_gap=0))
        self.params = params
        self.best: Reply | None = None
        self.bound = -math.inf
        self.tried: list[Flags] = []
        self.unsettled = False  # some selection was set aside without proof
        self.random = np.random.default_rng(task.seed)

    @cached_property
    def annealer(self) -> "Annealer":
        return start_local_search(self.task).annealer

    def run(self, effort: int, *, use_all_time: bool) -> Result:
        proposing = self.task.subtask(self.task.clock.share(self.params.proposal_share))
        small = None if len(self.task.rules.written.limit) else enumerate_small_pod(proposing)
        on_arrays = small or start_local_search(proposing).run(
            max(effort, self.params.proposal_effort)
        )
        proposal = on_arrays.remapping
        stages, home = math.inf if use_all_time else effort, self.task.pod.columns.home
        picked = np.zeros(len(home), dtype=bool) if proposal is None else proposal.rack_of != home
        with suppress(OutOfTimeError):
            if (given := self.task.start) is not None:
                self._try(given.picked(self.task.pod), given)
            self._try(picked, proposal)
            if self.best is None:
                self._repair(picked)
            if math.isinf(stages) or not self._is_as_proposed(proposal):
                self._improve(stages)
        if self.best is not None:
            return self.best.as_result(self.bound)
        if self.bound == math.inf or self.task.clock.expired:
            return Result(leader_bound=self.bound)
        return Result(notes=[f"Search found no plan that keeps the rules; {advice(self.task)}."])

    def _is_as_proposed(self, proposal: Remapping | None) -> bool:
        """Whether the rules cost a large pod nothing, so that a MILP is unlikely to do better."""
        if self.best is None or proposal is None or self._is_small():
            return False
        latency = evaluate(self.task.pod, proposal).latency
        return self.best.compiled.minimises_latency and reaches(latency, self.best.value)

    def _is_small(self) -> bool:
        return self.task.source.estimated_rows() <= CHEAP_ROWS

    def _try(self, picked: Flags, start: Remapping | None) -> None:
        self.tried.append(picked)
        if self.task.source.estimated_rows(picked) <= CHEAP_ROWS:
            cutoff = tied_with(self.best.value) if self.best and self.best.proven else math.inf
            oracle = MilpOracle.of(self.task, picked)
            answer = oracle.evaluate_selection(picked, cutoff=cutoff, nodes=self.params.nodes)
            reply, settled = answer.reply, answer.conclusive
        else:
            reply, settled = None, False
        if reply is None and not settled:
            # Annealing finds cooler replies than rounding, which keeps the latency honest.
            fits = start is not None and evaluate(self.task.pod, start).fits
            rival = self.annealer.reply(start) if start is not None and fits else None
            reply = rounded_reply(self.task, picked, start, rival).reply
        self.unsettled |= not settled
        if reply is not None and reply.beats(self.best):
            self.best = reply

    def _repair(self, picked: Flags) -> None:
        for repair in allowed_selections(self.task, picked, self.params.most_tries):
            if repair.infeasible:
                self.bound = math.inf
            if repair.remapping is not None:
                self._try(repair.remapping.picked(self.task.pod), repair.remapping)
            if self.best is not None:
                return

    def _improve(self, stages: float) -> None:
        for stage in count():
            if self.best is None or stage >= stages or reaches(self.bound, self.best.value):
                return
            self.task.clock.require()
            self.task.report(f"search: stage {stage + 1} on the model, best {self.best.value:.6g}")
            movable = self._neighbourhood(self.best, stage)
            if self.task.source.estimated_rows(movable) > self.params.max_rows:
                return
            if self._explore(movable) and movable.all():
                return

    def _neighbourhood(self, best: Reply, stage: int) -> Flags:
        movable = best.compiled.picked(best.values)
        if self._is_small():
            return np.ones_like(movable)
        queue = relief_order(self.task.pod, movable)
        shortlist = queue[~movable[queue]][: self.params.neighbours * (1 + min(stage, 3))]
        movable[self.random.permutation(shortlist)[: self.params.neighbours]] = True
        return movable

    def _explore(self, movable: Flags) -> bool:
        """Try the selections here that might beat the best. True if none is left."""
        compiled = self.task.compiled(movable)
        milp = without_costly_routing(compiled, compiled.high_point)
        if milp is compiled.high_point or compiled.without_hotspots is not compiled.high_point:
            milp = compiled.without_hotspots
        leader = compiled.leader_objective
        for turn in range(
            min(self.params.most_tries, 2 + self.params.stage_rows // len(compiled.constraints))
        ):
            assert self.best is not None
            cuts = selection_cuts(compiled, self.tried)
            better = milp.with_rows([leader.at_most(just_below(self.best.value)), *cuts])
            point = self.task.backend.solve(better, self.task.clock, nodes=self.params.nodes)
            if movable.all() and not self.unsettled:
                self.bound = max(self.bound, min(point.bound, self.best.value))
            if point.values is None or reaches(point.bound, self.best.value):
                return point.conclusive
            # Few migrations leave the follower little room to spoil them, and are quick to answer.
            if turn % 2 == 0:
                better = better.with_rows([leader.at_most(tied_with(point.objective))])
            fewest = self.task.backend.solve(
                better.minimising(compiled.migrations),
                self.task.clock,
                start=point.values,
                nodes=self.params.nodes,
            )
            values = point.values if fewest.values is None else fewest.values
            self._try(compiled.picked(values), compiled.remapping(values))
        return False
