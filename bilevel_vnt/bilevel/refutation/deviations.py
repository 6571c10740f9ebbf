"""Finding deviations, and applying the most successful ones first."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.bilevel.refutation.batch_evaluator import BatchEvaluator, Verdicts
from bilevel_vnt.data.arrays import NOBODY, Flags, Ints
from bilevel_vnt.matrix.measures import Placements


@dataclass(frozen=True)
class DeviationParams:
    kept: int = 200
    """The deviations that are kept from one batch of candidates to the next."""
    at_once: int = 2_000
    """Few candidates meet several deviations in one call, up to so many replies."""
    neighbours: int = 1_500
    """The random changes that one step of the search tries, for all its candidates together."""
    most_neighbours: int = 400
    """Of those, for one candidate."""
    changed_share: float = 0.4
    """Beyond one VM on average, a change moves up to this share of the picked VMs."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Placements that would beat the incumbent if they were best replies, the best first."""

    placements: Placements
    verdicts: Verdicts
    migrations: Ints
    equals: Placements  # for each, the reply of equal cost at which its search stands
    tried: Ints  # neighbours, in that search

    def __len__(self) -> int:
        return len(self.migrations)

    def only(self, which: Flags | Ints | slice) -> "Candidates":
        verdicts = Verdicts(*(figure[which] for figure in self.verdicts))
        parts = self.migrations[which], self.equals[:, which], self.tried[which]
        return Candidates(self.placements[:, which], verdicts, *parts)


class Deviations:
    """A pool of deviations. Each is a rack for every VM, or NOBODY where it leaves the VM alone."""

    def __init__(
        self,
        evaluator: BatchEvaluator,
        home: Ints,
        racks: int,
        params: DeviationParams = DeviationParams(),
    ) -> None:
        self.evaluator, self.params, self.found = evaluator, params, 0
        self._home, self._racks = home[:, None].astype(np.int16), racks
        self._targets = np.zeros((len(home), 0), np.int16)
        self._record = np.zeros((2, 0))  # how many candidates each has refuted, and has met
        self._random = np.random.default_rng(0)  # it changes the time, and never the optimum

    def unrefuted(self, candidates: Candidates) -> Candidates:
        """Return the candidates that no deviation of the pool refutes."""
        refuted, met = self._record
        best = np.argsort(-refuted / (met + 20))[: self.params.kept]
        self._targets, self._record = self._targets[:, best], self._record[:, best] / 2
        return self._apply(np.arange(len(best)), candidates)

    def learn(self, replies: Placements, candidates: Candidates) -> Candidates:
        """Keep these replies as deviations, and return the candidates that they do not refute."""
        rack_of, known = replies[: len(self._home)], self._targets.shape[1]
        self._targets = np.hstack([self._targets, np.where(rack_of == self._home, NOBODY, rack_of)])
        self._record = np.pad(self._record, ((0, 0), (0, rack_of.shape[1])))
        self.found += rack_of.shape[1]
        return self._apply(np.arange(known, self._targets.shape[1]), candidates)

    def search(self, candidates: Candidates, count: int) -> Candidates:
        """Try random changes to the first candidates, and learn from those that refute them."""
        params, random, first = self.params, self._random, candidates.only(slice(count))
        tries = min(params.neighbours // len(first), params.most_neighbours)
        shape, each = (len(self._home), tries, len(first)), np.arange(len(first))
        racks = (self._home[..., None] + random.integers(1, self._racks, shape)) % self._racks
        share = params.changed_share * random.random(shape[1:]) + 1 / first.migrations.clip(1)
        targets = np.where(random.random(shape) < share, racks, NOBODY).astype(np.int16)
        others = self._deviated(first.equals, targets)
        refuting, cost = self.evaluator.refuting(others, first.verdicts)

        distance = (others != first.equals[:, None]).sum(axis=0)
        best = np.lexsort((-distance, cost, ~refuting), axis=0)[0]
        equal = cost[best, each] <= self.evaluator.as_cheap(first.verdicts.cost)
        first.equals[:, equal] = others[:, best, each][:, equal]
        first.tried[:] += tries
        refuted = np.flatnonzero(refuting.any(axis=0))
        left = candidates.only(np.delete(np.arange(len(candidates)), refuted))
        return self.learn(others[:, best[refuted], refuted], left)

    def _apply(self, deviations: Ints, candidates: Candidates) -> Candidates:
        left, placements = np.arange(len(candidates)), candidates.placements
        while len(deviations) and len(left):
            now, deviations = np.split(deviations, [max(1, self.params.at_once // len(left))])
            others = self._deviated(placements.take(left, axis=1), self._targets[:, now, None])
            verdicts = Verdicts(*(figure[left] for figure in candidates.verdicts))
            refuting, _ = self.evaluator.refuting(others, verdicts)
            self._record[0, now] += refuting.sum(axis=1)
            self._record[1, now] += len(left)
            left = left[~refuting.any(axis=0)]
        return candidates.only(left)

    def _deviated(self, placements: Placements, targets: Placements) -> Placements:
        """Return decisions × deviations × placements. `targets` broadcasts to that."""
        others = np.repeat(placements[:, None], targets.shape[1], axis=1)
        rack_of = others[: len(self._home)]
        rack_of += (targets - rack_of) * ((rack_of != self._home[..., None]) & (targets != NOBODY))
        return others
