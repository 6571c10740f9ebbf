"""Search under a changed model. The arrays propose a plan, and the model has the last word.

Only a neighbourhood of VMs is movable in the model, so its size does not follow the pod's.
"""

import math
from contextlib import suppress
from itertools import count

import numpy as np

from bilevel_vnt.clock import OutOfTimeError
from bilevel_vnt.formulation.milp import differs_from
from bilevel_vnt.instance.columns import Flags
from bilevel_vnt.plan.evaluation import Remapping, evaluate
from bilevel_vnt.strategies.families import CHEAP_ROWS, without_costly_routing
from bilevel_vnt.strategies.repair import advice, by_promise, nearest_allowed
from bilevel_vnt.strategies.replies import Follower, Reply, just_below, reaches, tied_with
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.rounding.answering import answer
from bilevel_vnt.strategies.rounding.problem import RoundingOptions
from bilevel_vnt.strategies.search.rounds import Rounds
from bilevel_vnt.strategies.task import Task

_NODES = 200
_REPAIR_ROWS = 400_000  # for all repairs together
_STAGE_ROWS = 50_000  # for the replies of one stage together
_MOST_TRIES = 40  # repairs, or replies in a stage
_NEIGHBOURS = 24  # VMs that a stage frees besides those that migrate
_MAX_ROWS = 300_000


class RuledSearch:
    def __init__(self, task: Task) -> None:
        self.task = task.handed_on(task.clock, RoundingOptions(draws=10, rounding_gap=0))
        self.arrays = Rounds(task.pod, task.seed, task.clock)
        self.best: Reply | None = None
        self.bound = -math.inf
        self.tried: list[Flags] = []
        self.unsettled = False  # some selection was set aside without proof
        self.random = np.random.default_rng(task.seed)

    def run(self, proposal: Remapping | None, stages: float) -> Result:
        home = self.task.pod.columns.home
        picked = np.zeros(len(home), dtype=bool) if proposal is None else proposal.rack_of != home
        with suppress(OutOfTimeError):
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
        return self.best.program.minimises_latency and reaches(latency, self.best.value)

    def _is_small(self) -> bool:
        return self.task.source.estimated_rows() <= CHEAP_ROWS

    def _try(self, picked: Flags, start: Remapping | None) -> None:
        self.tried.append(picked)
        if self.task.source.estimated_rows(picked) <= CHEAP_ROWS:
            cutoff = tied_with(self.best.value) if self.best and self.best.proven else math.inf
            follower = Follower.of(self.task, picked)
            verdict = follower.reply_to_selection(picked, cutoff=cutoff, nodes=_NODES)
            reply, settled = verdict.reply, verdict.conclusive
        else:
            reply, settled = None, False
        if reply is None and not settled:
            # A weak reply would flatter the leader, and the arrays find cooler ones than rounding.
            fits = start is not None and evaluate(self.task.pod, start).fits
            rival = self.arrays.reply(start) if start is not None and fits else None
            reply = answer(self.task, picked, start, rival).reply
        self.unsettled |= not settled
        if reply is not None and reply.beats(self.best):
            self.best = reply

    def _repair(self, picked: Flags) -> None:
        refused: list[Flags] = []
        rows = 0
        while self.best is None and rows < _REPAIR_ROWS and len(refused) < _MOST_TRIES:
            self.task.clock.require()
            repair = nearest_allowed(self.task, picked, refused=refused)
            if repair.infeasible:
                self.bound = math.inf
            if repair.program is None or repair.values is None:
                return
            refused.append(repair.program.picked(repair.values))
            self._try(refused[-1], repair.program.remapping(repair.values))
            rows += len(repair.program.constraints) + len(picked)

    def _improve(self, stages: float) -> None:
        for stage in count():
            if self.best is None or stage >= stages or reaches(self.bound, self.best.value):
                return
            self.task.clock.require()
            self.task.report(f"search: stage {stage + 1} on the model, best {self.best.value:.6g}")
            movable = self._neighbourhood(self.best, stage)
            if self.task.source.estimated_rows(movable) > _MAX_ROWS:
                return
            if self._explore(movable) and movable.all():
                return

    def _neighbourhood(self, best: Reply, stage: int) -> Flags:
        movable = best.program.picked(best.values)
        if self._is_small():
            return np.ones_like(movable)
        queue = by_promise(self.task.pod, movable)
        shortlist = queue[~movable[queue]][: _NEIGHBOURS * (1 + min(stage, 3))]
        movable[self.random.permutation(shortlist)[:_NEIGHBOURS]] = True
        return movable

    def _explore(self, movable: Flags) -> bool:
        """Try the selections here that might beat the best. True if none is left."""
        program = self.task.program(movable)
        milp = without_costly_routing(program, program.high_point)
        if milp is program.high_point or program.without_hotspots is not program.high_point:
            milp = program.without_hotspots
        stays, leader = program.stays[program.movable], program.leader_objective
        for turn in range(min(_MOST_TRIES, 2 + _STAGE_ROWS // len(program.constraints))):
            assert self.best is not None
            better = milp.with_rows(
                [leader.at_most(just_below(self.best.value))]
                + [
                    differs_from(stays, (~picked[program.movable]).astype(float))
                    for picked in self.tried
                    if not picked[~program.movable].any()
                ]
            )
            point = self.task.backend.solve(better, self.task.clock, nodes=_NODES)
            if movable.all() and not self.unsettled:
                self.bound = max(self.bound, min(point.bound, self.best.value))
            if point.values is None or reaches(point.bound, self.best.value):
                return point.conclusive
            # Few migrations leave the follower little room to spoil them, and are quick to answer.
            if turn % 2 == 0:
                better = better.with_rows([leader.at_most(tied_with(point.objective))])
            fewest = self.task.backend.solve(
                better.minimising(program.migrations),
                self.task.clock,
                start=point.values,
                nodes=_NODES,
            )
            values = point.values if fewest.values is None else fewest.values
            self._try(program.picked(values), program.remapping(values))
        return False
