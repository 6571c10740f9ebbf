"""The ε-constraint method: the lowest latency under a limit on the hot-spots, limit by limit."""

import math
from dataclasses import replace

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.clock import Clock, stopping_on
from bilevel_vnt.errors import SolverError
from bilevel_vnt.experiments.frontier.axes import Axes
from bilevel_vnt.experiments.frontier.findings import ANY, Candidate, Findings
from bilevel_vnt.formulation.milp import Linear, Milp
from bilevel_vnt.instance.columns import Flags, Floats
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.strategies.completion import complete
from bilevel_vnt.strategies.replies import tied_with
from bilevel_vnt.strategies.task import Task

# Of the time left. One hard problem must not use up that of the points after it.
_SHARE_FOR_LATENCY = 1 / 3
_SHARE_FOR_OTHERS = 1 / 6
_SHARE_AT_LAST = 0.9
_SECONDS_TO_TIDY = 1.0  # even past the limit


class Sweep:
    """Adds to the findings. With `movable`, it finds remappings but proves nothing."""

    def __init__(self, task: Task, findings: Findings, movable: Flags | None = None) -> None:
        self.task, self.findings, self.proves = task, findings, movable is None
        self.axes = Axes.of(task, movable)
        self.program = program = self.axes.measured
        self.latency = program.total([program.latency])
        self._noise = 1e-9 * program.high_point.magnitude[program.latency]
        a_migration = len(task.pod.circuits) + 1
        a_hotspot = a_migration * (int(program.movable.sum()) + 1)
        self.rank = Linear(
            a_hotspot * program.hotspots.weights
            + a_migration * program.migrations.weights
            - program.kept_circuits.weights
        )
        self._settled: dict[tuple[float, ...], Solution] = {}  # by the limits of the problem
        self._all_settled, self._patient = True, False

    def run(self) -> None:
        self._pass()
        if self.proves and not self._all_settled:
            self._all_settled, self._patient = True, True  # the time left goes to what is open
            self._pass()
        self.findings.ties_proven = self.proves and self._all_settled

    def _pass(self) -> None:
        findings, limit = self.findings, ANY
        fewest = self._fewest_hotspots()
        points: list[Candidate] = []
        while limit >= fewest and fewest < math.inf:
            self.task.report("the lowest latency" + (f" for hot-spots ≤ {limit}" if points else ""))
            found = self._fastest(limit)
            if self.proves and found.bound > self._noise:
                findings.prove(limit, found.bound)
            if (point := findings.fastest(limit)) is None:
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
            coolest = self.findings.best_within(math.inf)
            found = self._solve(self.axes.milp, self.program.hotspots, coolest, _SHARE_FOR_OTHERS)
            if not self.proves:
                return max(0.0, found.bound)
            self.findings.prove(max(0.0, found.bound) - 1, math.inf)
        return self.findings.fewest_possible(math.inf)

    def _fastest(
        self, hotspots: float, migrations: float = ANY, ceiling: float = math.inf
    ) -> Solution:
        """The lowest latency within the limits, and then the best rank at that latency."""
        program, findings, key = self.program, self.findings, (hotspots, migrations, ceiling)
        if key in self._settled:
            return self._settled[key]
        if self.task.clock.expired:
            self._all_settled = False
            return Solution()
        limits = (program.hotspots, hotspots), (program.migrations, migrations)
        milp = self.axes.milp.with_rows([aim.at_most(most) for aim, most in limits if most < ANY])
        milp = milp.bounded([program.latency], upper=tied_with(ceiling))
        found = self._solve(
            milp, self.latency, findings.fastest(hotspots, migrations), _SHARE_FOR_LATENCY
        )
        settled = found.conclusive
        point = findings.fastest(hotspots, migrations)
        if point is not None and found.values is not None:
            equals = milp.bounded([program.latency], upper=tied_with(point.latency))
            settled &= self._solve(equals, self.rank, point, _SHARE_FOR_OTHERS).conclusive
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
            latest = self.findings.fastest(point.hotspots, fewer)

    def _solve(self, milp: Milp, aim: Linear, start: Candidate | None, share: float) -> Solution:
        task, milp = self.task, milp.minimising(aim)
        clock = task.clock.share(_SHARE_AT_LAST if self._patient else share)
        found = task.backend.solve(milp, clock, start=self._values(milp, start, clock))
        if found.values is not None:
            with stopping_on(lambda: False):  # what was found is kept, even after Ctrl-C
                self._keep(self.program.remapping(found.values))
        return found

    def _values(self, milp: Milp, candidate: Candidate | None, clock: Clock) -> Floats | None:
        program = self.program
        if candidate is None or clock.expired:
            return None
        rack_of, partner = candidate.remapping.rack_of, candidate.remapping.partner
        if ((rack_of != program.pod.columns.home) & ~program.movable).any():
            return None
        fixed = program.pairing(program.placing(milp, rack_of), partner)
        return self.task.exact_backend.solve(fixed, clock).values

    def _keep(self, remapping: Remapping) -> None:
        """Give the placement its best circuits, and check it as `check` would."""
        task, ruled = self.task, self.axes.ruled
        matched = Remapping(remapping.rack_of, best_pairing(task.pod, remapping.rack_of))
        candidate = Candidate.of(task.pod, matched)
        if not task.changed:
            self.findings.add(candidate)
        elif self.findings.is_improved_by(candidate):
            values = complete(ruled, matched, task.exact_backend, Clock())
            if values is None:  # a rule forbids those circuits
                candidate = Candidate.of(task.pod, self._best_allowed_circuits(remapping))
                values = complete(ruled, candidate.remapping, task.exact_backend, Clock())
            if values is None:
                raise SolverError("the solver's remapping breaks a constraint of the model")
            self.findings.add(replace(candidate, variables=ruled.added_by_leader(values)))

    def _best_allowed_circuits(self, remapping: Remapping) -> Remapping:
        task, program = self.task, self.program
        milp = program.placing(self.axes.milp, remapping.rack_of).minimising(self.rank)
        clock = Clock(task.clock.remaining * _SHARE_FOR_OTHERS + _SECONDS_TO_TIDY)
        values = task.exact_backend.solve(milp, clock).values
        options = [remapping] if values is None else [program.remapping(values), remapping]
        return min(options, key=lambda option: Candidate.of(task.pod, option).rank)
