"""One pod's coolest plan within budgets, by the methods that `rebalance` takes from its tables.

There is one level here. The rows of both levels bind, and the follower's objective comes first.

A method takes turns among its steps, with more effort each time. All steps improve one incumbent,
and their work does not depend on the time limit, which only cuts the sequence short. So a longer
limit passes through the plans of a shorter one.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, uncharged
from bilevel_vnt.bilevel.lexicographic import InOrder, loose_on, minimise_in_order
from bilevel_vnt.bilevel.methods import Method, Traits, applicable
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.bilevel.unmoved import unmoved
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import fitted
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.errors import SolverError
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.heuristics.flavour_rebalancing import FlavourSearch
from bilevel_vnt.heuristics.neighbourhood import relief_order, widened
from bilevel_vnt.heuristics.relaxations import budget_rows
from bilevel_vnt.matrix.milp import Linear


@dataclass(frozen=True)
class RebalanceParams:
    milp_seconds: float = 30.0
    """How long `auto` gives a solver, unless there is a time limit. The pods share it."""
    fewest_seconds: float = 5.0
    """Each pod gets at least so long."""
    warm_start_effort: int = 3
    """Of a search before a MILP in VMs, where that before one in counts has 1."""
    growth: int = 4
    """Of the effort, from one turn to the next."""
    step_seconds: float = 3.0
    """For one solve or search in the first turn under a time limit."""
    idle_share: float = 0.2
    """Of a time limit, for the best circuits without a move."""
    aim_share: float = 0.7
    """Of a solver's time, for each aim but the last."""


_PARAMS = RebalanceParams()


class CoolestPlan:
    """The incumbent and its bound, and the steps that improve them.

    A step takes the turn's effort, and returns whether the method should go on.
    """

    def __init__(self, task: Task, budgets: Budgets, strategy: str) -> None:
        self.task, self.budgets, self.strategy = task, budgets, strategy
        self.best: Reply | None = None
        self.found_by: str | None = None  # "exact" or "search"; None for a plan that was given
        self.bound = -math.inf  # on the follower's objective; infinite if there is no plan
        self.proven = False  # no plan is better in the order of the aims, or there is none
        self._traits = Traits(task)
        self._settled: Reply | None = None  # the best plan of the latest neighbourhood
        self._suggested = np.zeros(len(task.pod.columns.home), dtype=bool)  # moved by some plan

    def run(self) -> None:
        """Run the first method that applies, and the next if its assumption turns out false."""
        self._stay_put()
        for method in () if self.proven else applicable(TABLES[self.strategy], self._traits):
            try:
                with suppress(OutOfTimeError):
                    self.take_turns(method.run)
            except InexactCountsError:
                self._traits.flavours = None
                continue
            except SolverError as error:  # the incumbent stands
                self.task.notes.append(f"Failed: {error}")
            if self.found_by == "exact" and not self.proven and not self._traits.cheap_model:
                self.search(1)  # even with no time left, it drops the solver's needless moves
            return

    def search(self, effort: int | None) -> bool:
        """Anneal from the incumbent. With no `effort`, for as long as `search` does alone."""
        with uncharged():
            from bilevel_vnt.heuristics.local_search.balancer import cool_by_search

        task = self.task.subtask(self._clock_for(effort))
        if self.best is not None and self.found_by is not None:
            task.start, task.seed = self.best.remapping, task.seed + (effort or 0)
        self._offer(cool_by_search(task, self.budgets, effort), "search")
        return True

    def warm_start(self, effort: int) -> bool:
        return self.search(_PARAMS.warm_start_effort * effort)

    def search_alone(self, _: int) -> bool:
        """Search to the end. The method goes on only if that has found no plan."""
        self.search(None)
        return self.best is None

    def count(self, effort: int) -> bool:
        """Solve the model that counts VMs by flavour, and name the VMs of its best point."""
        self.task.report("rebalance: counting the VMs by flavour")
        counts, seconds, reply = self._counts, _PARAMS.step_seconds * effort, None
        seconds *= 1 if self._traits.time_limited else _PARAMS.growth
        if self.best is not None and self.found_by != "exact":
            counts.start_from(self.best.remapping.rack_of, self._solver_clock)
        was_cut_short = counts.improve(self._solver_clock, seconds)
        model, found = counts.model, counts.outcome
        if found.values is not None:
            plan = self.task.evaluator.with_circuits(model.placement(found.values))
            reply, figures = self._offer(plan, "exact"), (a.at(found.values) for a in model.aims)
            if reply is None or not all(
                map(reaches, figures, (reply.cost, reply.value, reply.migrations))
            ):
                raise InexactCountsError
        self._record_proofs(found, reply, model.aims[0], model.milp.integer)
        return was_cut_short

    def solve_whole_model(self, _: int) -> bool:
        self._solve_milp(None, self._solver_clock)
        return False

    def solve_neighbourhood(self, effort: int) -> bool:
        """Free the VMs of the best plan, or else of failed ones, and more that come cheaply."""
        task, before = self.task, self._settled
        moved = self._suggested if self.best is None else self.best.remapping.picked(task.pod)
        queue = relief_order(task.pod, moved)
        movable = widened(moved, queue, fits=lambda vms: Traits(task, vms).cheap_model)
        is_settled = True
        if Traits(task, movable).restrictable_model:
            clock = self._solver_clock.share(at_most=self._clock_for(3 * effort).remaining)
            is_settled = self._solve_milp(movable, clock)
        self._settled = self.best if is_settled else None
        return self._traits.time_limited and not (is_settled and self.best is before)

    def find_any_plan(self, effort: int) -> bool:
        """Where there is no plan yet, try a fast one as `solve` would, and one of few moves."""
        with uncharged():
            from bilevel_vnt.heuristics.local_search.local_search import LocalSearch
            from bilevel_vnt.heuristics.repair import nearest_allowed

        task = self.task.subtask(self._clock_for(3 * effort))
        if self.best is None:
            options = replace(task.options, recipe=replace(task.options.recipe, one_level=False))
            bilevel = Task(task.pod, options, task.clock, model=task.user_model, pods=task.pods)
            self._offer(LocalSearch(bilevel).run(effort).remapping, "search")
        if self.best is None:
            with suppress(OutOfTimeError):
                repair = nearest_allowed(task, np.zeros_like(self._suggested))
                self._offer(repair.remapping, "exact")
                self.proven = repair.infeasible
        return True

    def take_turns(self, steps: "Steps") -> None:
        for turn in itertools.count():
            for step in steps:
                if not step(self, _PARAMS.growth**turn) or self.proven:
                    return
            self._solver_clock.require()

    def _solve_milp(self, movable: Flags | None, clock: Clock) -> bool:
        """Minimise the aims in order with only these VMs free to move. True if it had the time."""
        task, backend = self.task, self.task.backend
        compiled = task.subtask(self._solver_clock).compiled(movable)
        milp = compiled.high_point.with_rows(budget_rows(self.budgets, compiled))
        aims = [compiled.follower_objective, compiled.leader_objective, compiled.migrations]
        names, start = ("fewest hot-spots", "lowest latency", "fewest migrations"), None
        if self.best is not None:
            fixed = compiled.fixed_to(milp, self.best.remapping)
            start = backend.solve(fixed.minimising(aims[0]), clock).values
        found = minimise_in_order(
            *(milp, aims, backend, clock),
            start=start,
            share=_PARAMS.aim_share,
            tidy=compiled.with_exact_latency,
            keep=loose_on(compiled.leader_objective),
            on_turn=lambda turn: task.report(f"rebalance: the {names[turn]}"),
        )
        plan = None if found.values is None else compiled.remapping(found.values)
        reply = self._offer(plan, "exact")
        if movable is None or movable.all():
            self._record_proofs(found, reply, aims[0], milp.integer)
        return found.proven or not clock.expired

    def _stay_put(self) -> None:
        """Offer the plan without moves and the user's start, and prove the first where it can."""
        task, c = self.task, self.task.pod.columns
        if (idle := unmoved(task, share=_PARAMS.idle_share)) is None:
            self._offer(Remapping(c.home, fitted(c, c.pairing)), None)
        else:
            self._offer(idle.remapping, None)
            is_cool = idle.follower_bound == 0 and self._traits.placement_rules_only
            if idle.infeasible:
                self.bound, self.proven = math.inf, True
            elif (
                self.best is not None
                and idle.ties_proven
                and (is_cool or self.budgets.migrations == 0)
            ):
                self.bound, self.proven = self.best.cost, True
        if task.start is not None and not self.proven:
            self._offer(task.evaluator.with_circuits(task.start.rack_of), None)

    def _offer(self, plan: Remapping | None, method: str | None) -> Reply | None:
        """Keep the plan if it is the best. Return its figures if it keeps the rules and budgets."""
        if plan is None:
            return None
        pod, evaluator = self.task.pod, self.task.evaluator
        self._suggested |= plan.picked(pod)
        after = evaluate(pod, plan)
        if not self.budgets.allow(after.latency, after.migrations):
            return None
        reply = evaluator.reply(plan)
        if reply is None and method == "search":  # it cannot see every rule on circuits
            reply = evaluator.reply(evaluator.with_circuits(plan.rack_of))
        if reply is not None:
            rank = -1 if self.best is None else balance_rank(reply, self.best)
            if rank < 0 or (rank == 0 and self.found_by is None):
                self.best, self.found_by = reply, method
        return reply

    def _record_proofs(
        self, found: InOrder, reply: Reply | None, cost: Linear, integer: Flags
    ) -> None:
        """Take a solver's bound and proof. Its plan's true cost must be at that bound."""
        self.bound = max(self.bound, found.bound)
        self.proven = found.bound == math.inf and self.best is None
        if found.proven and reply is not None and self.best is not None:
            # Beside a large weight, a relative tolerance would cover a whole hot-spot.
            step = np.abs(cost.weights[integer & (cost.weights != 0)]).min(initial=math.inf)
            costs = found.bound, reply.cost, self.best.cost
            if reaches(min(costs) + 1e-9, max(costs)) and max(costs) - min(costs) < step / 2:
                self.best, self.found_by, self.proven = reply, "exact", True

    @cached_property
    def _counts(self) -> FlavourSearch:
        assert self._traits.flavours is not None
        return FlavourSearch(self._traits.flavours, self.budgets, self.task.backend)

    @cached_property
    def _solver_clock(self) -> Clock:
        """The clock of all solves together. It has a limit unless a proof was asked for."""
        if self.strategy == "exact" or self._traits.time_limited:
            return self.task.clock
        seconds = max(_PARAMS.milp_seconds / self.task.pods, _PARAMS.fewest_seconds)
        return self.task.clock.share(at_most=seconds)

    def _clock_for(self, effort: int | None) -> Clock:
        """Return the clock of one step. Only under a time limit must it leave time for others."""
        if effort is None or not self._traits.time_limited:
            return self.task.clock
        return self.task.clock.share(at_most=_PARAMS.step_seconds * effort)


class InexactCountsError(Exception):
    """Once its VMs are named, a point in counts is worse than it seemed, or breaks a rule."""


def _has_flavours(traits: Traits) -> bool:
    return traits.compact and traits.flavours is not None


Steps = tuple[Callable[[CoolestPlan, int], bool], ...]
_COUNTS: tuple[Method[Steps], ...] = (
    Method("counts", (CoolestPlan.count,), lambda t: _has_flavours(t) and t.cheap_model),
    Method(
        "search, then counts",
        (CoolestPlan.search, CoolestPlan.count),
        lambda t: _has_flavours(t) and t.time_limited,
    ),
    Method("counts, then search", (CoolestPlan.count, CoolestPlan.warm_start), _has_flavours),
)
_WHOLE: Steps = (CoolestPlan.warm_start, CoolestPlan.solve_whole_model)
_SMALL = Method[Steps]("whole model", (CoolestPlan.solve_whole_model,), lambda t: t.cheap_model)
_REPAIR: Steps = (CoolestPlan.find_any_plan, CoolestPlan.solve_neighbourhood)
_SEARCH: tuple[Method[Steps], ...] = (
    Method(
        "search",
        (CoolestPlan.search_alone, *_REPAIR),
        lambda t: t.placement_rules_only or not t.buildable_model,
    ),
    Method("search and neighbourhoods", (CoolestPlan.warm_start, *_REPAIR)),
)
TABLES: dict[str, tuple[Method[Steps], ...]] = {
    "auto": (
        *(*_COUNTS, _SMALL),
        Method("search, then whole model", _WHOLE, lambda t: t.quick_model),
        *_SEARCH,
    ),
    "exact": (*_COUNTS, _SMALL, Method("search, then whole model", _WHOLE)),
    "search": _SEARCH,
}
