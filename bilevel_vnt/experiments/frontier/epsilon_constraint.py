"""The ε-constraint method: the lowest latency under a limit on the hot-spots, limit by limit."""

import math
from dataclasses import dataclass, replace

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import tied_with
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.axes import Axes
from bilevel_vnt.experiments.frontier.pod_frontier import ANY, Candidate, PodFrontier
from bilevel_vnt.matrix.conditioning import FOLLOWER_OBJECTIVE
from bilevel_vnt.matrix.milp import Linear, Milp


@dataclass(frozen=True)
class EpsilonConstraintParams:
    latency_share: float = 1 / 3
    """Of the time left, for one point, so that a hard one leaves time for the rest."""
    other_share: float = 1 / 6
    """The same for the fewest hot-spots, and for a tie."""
    last_share: float = 0.9
    """The same in the second pass, over what is still open."""
    seconds_to_tidy: float = 1.0
    """For choosing circuits, even past the limit."""


_PARAMS = EpsilonConstraintParams()


class EpsilonConstraint:
    """Adds to what is known. With `movable` or too uneven rows, it finds plans but no proof."""

    def __init__(self, task: Task, known: PodFrontier, movable: Flags | None = None) -> None:
        uneven = set(task.unresolvable) - {FOLLOWER_OBJECTIVE}  # which is no axis
        self.task, self.known, self.proves = task, known, movable is None and not uneven
        self.axes = Axes.of(task, movable)
        self.compiled = compiled = self.axes.measured
        self.latency = compiled.total([compiled.latency])
        self._noise = 1e-9 * compiled.high_point.magnitude[compiled.latency]
        a_migration = len(task.pod.circuits) + 1
        a_hotspot = a_migration * (int(compiled.movable.sum()) + 1)
        self.rank = Linear(
            a_hotspot * compiled.hotspots.weights
            + a_migration * compiled.migrations.weights
            - compiled.kept_circuits.weights
        )
        self._settled: dict[tuple[float, ...], Solution] = {}  # by the limits of the problem
        self._all_settled, self._patient = True, False

    def run(self) -> None:
        self._pass()
        if self.proves and not self._all_settled:
            self._all_settled, self._patient = True, True  # the time left goes to what is open
            self._pass()
        self.known.ties_proven = self.proves and self._all_settled

    def _pass(self) -> None:
        known, limit = self.known, ANY
        fewest = self._fewest_hotspots()
        points: list[Candidate] = []
        while limit >= fewest and fewest < math.inf:
            self.task.report("the lowest latency" + (f" for hot-spots ≤ {limit}" if points else ""))
            found = self._fastest(limit)
            if self.proves and found.bound > self._noise:
                known.prove(limit, found.bound)
            if (point := known.fastest(limit)) is None:
                break
            points.append(point)
            limit = point.hotspots - 1
        if self.proves and self.task.pods > 1:
            ceilings = [point.latency for point in points[1:]] + [math.inf]
            for point, ceiling in zip(points, ceilings, strict=False):
                self._slower_with_fewer_migrations(point, ceiling)

    def _fewest_hotspots(self) -> float:
        """The far end comes first: it gives every later problem a point to start from."""
        if not self._patient:
            self.task.report("the fewest hot-spots")
            coolest = self.known.best_within(math.inf)
            found = self._solve(
                self.axes.milp, self.compiled.hotspots, coolest, _PARAMS.other_share
            )
            if not self.proves:
                return max(0.0, found.bound)
            self.known.prove(max(0.0, found.bound) - 1, math.inf)
        return self.known.fewest_possible(math.inf)

    def _fastest(
        self, hotspots: float, migrations: float = ANY, ceiling: float = math.inf
    ) -> Solution:
        """The lowest latency within the limits, and then the best rank at that latency."""
        compiled, known, key = self.compiled, self.known, (hotspots, migrations, ceiling)
        if key in self._settled:
            return self._settled[key]
        if self.task.clock.expired:
            self._all_settled = False
            return Solution()
        limits = (compiled.hotspots, hotspots), (compiled.migrations, migrations)
        milp = self.axes.milp.with_rows([aim.at_most(most) for aim, most in limits if most < ANY])
        milp = milp.bounded([compiled.latency], upper=tied_with(ceiling))
        found = self._solve(
            milp, self.latency, known.fastest(hotspots, migrations), _PARAMS.latency_share
        )
        settled = found.conclusive
        point = known.fastest(hotspots, migrations)
        if point is not None and found.values is not None:
            equals = milp.bounded([compiled.latency], upper=tied_with(point.latency))
            settled &= self._solve(equals, self.rank, point, _PARAMS.other_share).conclusive
        if settled:
            self._settled[key] = found
        self._all_settled &= settled
        return found

    def _slower_with_fewer_migrations(self, point: Candidate, ceiling: float) -> None:
        """For the instance's points at which another pod is the slowest."""
        latest: Candidate | None = point
        while latest is not None and latest.migrations and latest.latency < ceiling:
            fewer = latest.migrations - 1
            self._fastest(point.hotspots, fewer, ceiling)
            latest = self.known.fastest(point.hotspots, fewer)

    def _solve(self, milp: Milp, aim: Linear, start: Candidate | None, share: float) -> Solution:
        task, milp = self.task, milp.minimising(aim)
        clock = task.clock.share(_PARAMS.last_share if self._patient else share)
        found = task.backend.solve(milp, clock, start=self._values(milp, start, clock))
        if found.values is not None:
            with ignoring_ctrl_c():  # what was found is kept, even after Ctrl-C
                self._keep(self.compiled.remapping(found.values))
        return found

    def _values(self, milp: Milp, candidate: Candidate | None, clock: Clock) -> Floats | None:
        compiled = self.compiled
        if candidate is None or clock.expired:
            return None
        if (candidate.remapping.picked(compiled.pod) & ~compiled.movable).any():
            return None
        fixed = compiled.fixed_to(milp, candidate.remapping)
        return self.task.exact_backend.solve(fixed, clock).values

    def _keep(self, remapping: Remapping) -> None:
        """Give the placement its best circuits, and check it as `check` would."""
        pod, evaluator = self.task.pod, self.task.evaluator
        candidate = Candidate.of(pod, evaluator.coolest(remapping.rack_of, remapping.pairing))
        if self.task.changes is not None and self.task.changes.lifted.ports is not None:
            candidate = Candidate.of(pod, self._best_allowed_circuits(remapping))
        if not self.known.is_improved_by(candidate):
            return
        variables = evaluator.added_variables(candidate.remapping)
        if variables is None:  # a rule forbids those circuits
            candidate = Candidate.of(pod, self._best_allowed_circuits(remapping))
            variables = evaluator.added_variables(candidate.remapping)
        if variables is None:
            raise SolverError("the solver's remapping breaks a constraint of the model")
        self.known.add(replace(candidate, variables=variables))

    def _best_allowed_circuits(self, remapping: Remapping) -> Remapping:
        task, compiled = self.task, self.compiled
        milp = compiled.placing(self.axes.milp, remapping.rack_of).minimising(self.rank)
        clock = Clock(task.clock.remaining * _PARAMS.other_share + _PARAMS.seconds_to_tidy)
        values = task.exact_backend.solve(milp, clock).values
        options = [remapping] if values is None else [compiled.remapping(values), remapping]
        return min(options, key=lambda option: Candidate.of(task.pod, option).rank)
