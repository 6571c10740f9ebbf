"""The bilevel optimum of a pod of few racks, in NumPy: list the better placements, and refute them.

Placements go by their number of migrations, since the optimum mostly has few. A few hundred
deviations refute millions of them, so few replies are solved in full.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.refutation.batch_evaluator import BatchEvaluator
from bilevel_vnt.bilevel.refutation.deviations import Candidates, Deviations
from bilevel_vnt.bilevel.refutation.formulas import Formulas
from bilevel_vnt.bilevel.refutation.placement_tree import PlacementTree
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.tolerances import LATENCY_TOLERANCE, just_below, reaches, tied_with
from bilevel_vnt.matrix.measures import Placements


@dataclass(frozen=True)
class EnumerationParams:
    """Work is in cells of arrays, about a billion a second."""

    work: float = math.inf
    """It gives up where the rest would take more."""
    trial_work: float = 3e7
    """It does so much in any case, since a better incumbent makes the rest far smaller."""
    batch: int = 20_000
    """The placements that meet the deviations together."""
    searched_at_once: int = 16
    """The unrefuted placements for which new deviations are sought together."""
    neighbours: int = 1_500
    """A placement that survives so many random changes gets its reply solved in full."""
    reply_work: float = 5e8
    """A reply that would take more is left to the follower's solvers."""
    evaluations: float = 4.0
    """About how often the average placement is evaluated, with its deviations."""


class ImplicitEnumeration:
    """It assumes `Traits.enumerable`."""

    def __init__(self, task: Task, params: EnumerationParams = EnumerationParams()) -> None:
        system, completions = task.system, task.system.completions
        assert completions is not None
        self.task, self.params, self.changes = task, params, system.changes
        self.pairings, self.home = completions.pairings, task.pod.columns.home
        formulas = Formulas(system, completions)
        self.evaluator = BatchEvaluator(formulas, pessimistic=task.pessimistic)
        self.tree, self.replies = PlacementTree(system), PlacementTree(system, follower_alone=True)
        self.deviations = Deviations(self.evaluator, self.home, system.measures.racks)
        self.best: Reply | None = None
        self.bound, self.listed = -math.inf, 0

    @property
    def work(self) -> float:
        return self.tree.work + self.replies.work + self.evaluator.work

    def run(self, best: Reply | None = None, bound: float = -math.inf) -> Result:
        """Return the optimum, or the best plan if it gives up. `best` must be a proven reply."""
        self.best, self.bound, finished = best, bound, False
        with suppress(OutOfTimeError):
            self._go_through_all()
            finished = True
        if finished:
            bound = math.inf if self.best is None else self.best.value
        result = Result(leader_bound=bound) if self.best is None else self.best.as_result(bound)
        result.ties_proven = finished and self.best is not None
        result.details = {"placements": self.listed, "deviations": self.deviations.found}
        return result

    def _go_through_all(self) -> None:
        """List by ranges of migrations, which widen for as long as the incumbent stands."""
        sizes, width, next_look = range(len(self.home) + 1), 1, self.params.trial_work
        while sizes:
            before, waiting, count = self.best, [], 0
            for leaves in self.tree.leaves(self._promising, sizes[:width]):
                self.task.clock.require()
                waiting += [leaves] * (leaves.size > 0)  # an empty view holds on to its nodes
                count += leaves.shape[1]
                if count > (0 if self.best is None else min(self.listed, self.params.batch)):
                    self._refute(np.hstack(waiting))
                    waiting, count = [], 0
                if self.work > next_look:
                    self._require_an_end(sizes)
                    next_look = 2 * self.work
            if count:
                self._refute(np.hstack(waiting))
            sizes, width = sizes[width:], 2 * width if before is self.best is not None else 1
            if self.best is not None and reaches(self.bound, self.best.value):
                sizes = range(sizes.start, self.best.migrations + 1)

    def _require_an_end(self, sizes: range) -> None:
        """Give up if these sizes would take too much work."""
        work = self._estimate(self.tree, sizes, None, self.params.evaluations)
        if max(work, self.work) > self.params.work:
            raise OutOfTimeError
        best = "none" if self.best is None else f"{self.changes.leader_sign * self.best.value:.6g}"
        text = f"exact: {self.listed:,} placements tried, best {best}"
        self.task.report(ProgressText(text, self.work / (self.work + work)))

    def _estimate(
        self, tree: PlacementTree, sizes: range, allowed: Flags | None, evaluations: float
    ) -> float:
        promising = self._promising if allowed is None else _anything
        leaves, work = tree.estimate(promising, sizes, allowed)
        return work + leaves * evaluations * self.evaluator.cells

    def _promising(self, value: Floats, migrations: Floats | Ints) -> Flags:
        """Tell which could beat the incumbent, given bounds on their value and migrations."""
        if (best := self.best) is None:
            return value < math.inf
        value, noise = np.maximum(value, self.bound), self.evaluator.value_noise
        tied = (migrations <= best.migrations) & (value <= tied_with(best.value) + noise)
        return tied | (value < just_below(best.value) - noise)

    def _refute(self, placements: Placements) -> None:
        """Refute each of these placements, or else find the follower's reply to its VMs."""
        params, self.listed = self.params, self.listed + placements.shape[1]
        verdicts = self.evaluator.verdicts(placements)
        moves = self._picked(placements).sum(axis=0)
        order = np.flatnonzero(self._promising(verdicts.value, moves))
        order = order[np.lexsort((moves[order], verdicts.value[order]))]
        left = Candidates(placements, verdicts, moves, placements, 0 * moves).only(order)
        left = self._without_ties_lost(self.deviations.unrefuted(left))
        while len(left):
            self.task.clock.require()
            replies = (self.pairings.shape[1] - 1.0) ** min(left.migrations[0], 20)
            if left.tried[0] < min(params.neighbours, replies - params.neighbours / 4):
                left = self.deviations.search(left, params.searched_at_once)
            else:
                left = self._answer_first(left)

    def _without_ties_lost(self, left: Candidates) -> Candidates:
        """Return those that beat the incumbent, if only by their hot-spots."""
        left = left.only(self._promising(left.verdicts.value, left.migrations))
        if self.best is None:
            return left
        tied = ~self._promising(left.verdicts.value, left.migrations + 1)
        if tied.any():
            tied[tied] = self.evaluator.completed(left.placements[:, tied])[0] >= self.best.hotspots
        return left.only(~tied)

    def _answer_first(self, left: Candidates) -> Candidates:
        """Solve the follower for the first candidate's choice, or until a reply refutes it."""
        first, options = left.only(slice(1)), np.arange(self.replies.allowed.shape[1])
        picked, vms = self._picked(first.placements), len(self.home)
        same = (self._picked(left.placements) == picked).all(axis=0)
        same &= (left.placements[vms:] == first.placements[vms:]).all(axis=0)
        allowed = options == first.placements
        allowed[:vms] = (options == self.home[:, None]) != picked
        allowed &= self.replies.allowed

        best, sizes = left.placements[:, same], range(vms + 1)
        most = self.params.reply_work / self.evaluator.cells
        is_long = math.prod(allowed.sum(axis=1).tolist()) > most
        if is_long and self._estimate(self.replies, sizes, allowed, 1) > self.params.reply_work:
            best = np.hstack([self._by_a_solver(first.placements), best])
        else:
            for leaves in self.replies.leaves(_anything, sizes, allowed):
                self.task.clock.require()
                if leaves.shape[1] == 0:
                    continue
                refuting, cost = self.evaluator.refuting(leaves[..., None], first.verdicts)
                if refuting.any() and self.best is not None:
                    cheapest = np.where(refuting, cost, np.inf).argmin()
                    return self.deviations.learn(leaves[:, [cheapest]], left.only(slice(1, None)))
                cheap = cost[:, 0] <= self.evaluator.as_cheap(
                    min(cost.min(), first.verdicts.cost[0])
                )
                best = np.hstack([leaves[:, cheap], best])
        left = self.deviations.learn(self._offer(best), left.only(~same))
        return self._without_ties_lost(left)

    def _by_a_solver(self, placement: Placements) -> Placements:
        """Return the follower's reply to the same choice, and the cheapest under its own rows."""
        known, vms = self._remapping(placement), len(self.home)
        picked, choice = known.picked(self.task.pod), self._choice(placement)
        answer = Follower(self.task).answer(picked, choice, start=known)
        if not answer.conclusive:
            raise OutOfTimeError
        replies = [reply.remapping.rack_of for reply in (answer.reply, answer.favourite) if reply]
        placements = placement.repeat(len(replies), axis=1)
        placements[:vms] = np.reshape(replies, (-1, vms)).T
        return placements

    def _offer(self, replies: Placements) -> Placements:
        """Return the reply that the follower gives, which is among these. It may be the best."""
        cost, value = self.evaluator.verdicts(replies)
        tied = (cost <= self.evaluator.as_cheap(cost.min())) & (value < math.inf)
        if not tied.any():
            return replies[:, [cost.argmin()]]
        named = value[tied].max() if self.task.pessimistic else value[tied].min()
        replies = replies[:, tied & (np.abs(value - named) <= LATENCY_TOLERANCE * abs(named))]
        hotspots, _ = self.evaluator.completed(replies)
        reply, choice = replies[:, [hotspots.argmin()]], self._choice(replies)
        moves = int(self._picked(reply).sum())
        found = Reply(
            self._remapping(reply),
            float(named),
            float(cost.min()),
            moves,
            int(hotspots.min()),
            choice,
        )
        found = replace(found, bound=found.cost, proven=True)
        if found.beats(self.best):
            exact = self.task.evaluator.reply(found.remapping, choice) or found
            self.best = replace(found, cost=exact.cost, bound=exact.cost, offset=exact.offset)
        return reply

    def _picked(self, placements: Placements) -> Flags:
        return placements[: len(self.home)] != self.home[:, None]

    def _remapping(self, placement: Placements) -> Remapping:
        pairing = Pairing.of_table(self.pairings[self.evaluator.completed(placement)[1][0]])
        return Remapping(placement[: len(self.home), 0].astype(np.int64), pairing)

    def _choice(self, placement: Placements) -> dict[str, float]:
        values = self.changes.milp.lower.copy()
        values[self.changes.linking] += placement[len(self.home) :, 0]
        return self.changes.choice_in(values)


def _anything(value: Floats, _: Floats) -> Flags:
    return value < math.inf
