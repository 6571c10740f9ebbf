"""Solving the follower with CP-SAT: its best reply to one selection, on a pod of any size."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from bilevel_vnt.backends.cp_sat.boolean_model import BooleanModel, Budget
from bilevel_vnt.bilevel.bisection import lowest_latency
from bilevel_vnt.bilevel.bounds import latency_floor
from bilevel_vnt.bilevel.follower.sat_model import FollowerSatModel
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import reaches, tied_with


@dataclass(frozen=True, eq=False)
class SatReply:
    """The best reply that was found, and what is proven about it."""

    remapping: Remapping
    hotspots: int
    latency: float
    hotspot_bound: float = 0
    tie_proven: bool = False  # it has the fewest hot-spots, and the latency that the tie rule names

    @classmethod
    def of(cls, pod: Instance, remapping: Remapping, hotspot_bound: float = 0) -> "SatReply":
        after = evaluate(pod, remapping)
        return cls(remapping, after.hotspots, after.latency, hotspot_bound)

    @property
    def coolest(self) -> bool:
        return self.hotspot_bound >= self.hotspots


class SatOracle:
    def __init__(self, follower: FollowerSatModel, budget: Budget) -> None:
        self.follower, self.pod, self.budget = follower, follower.pod, budget
        self._hotspots = Counter(literal for rack in follower.hot for literal in rack)

    @classmethod
    def of(cls, rules: PlacementRules, remapping: Remapping, budget: Budget) -> "SatOracle":
        """For the VMs that this remapping moves."""
        return cls(FollowerSatModel(rules, remapping.picked(rules.pod)), budget)

    def best_reply(self, start: Remapping, *, pessimistic: bool = False) -> SatReply:
        """`start` is any reply that fits. It is kept unless another is better."""
        reply = self.coolest(start)
        if not reply.coolest:
            return reply
        return self.slowest(reply) if pessimistic else self.fastest(reply)

    def coolest(self, start: Remapping) -> SatReply:
        reply, hint = SatReply.of(self.pod, start), self.follower.literals_of(start)
        found = self.follower.model.minimise(
            self._hotspots, self.budget, at_most=reply.hotspots - 1, hint=hint
        )
        bound = min(max(found.bound, 0), reply.hotspots)
        if found.values is None:
            return replace(reply, hotspot_bound=bound)
        return SatReply.of(self.pod, self.follower.remapping(found), bound)

    def fastest(self, reply: SatReply, cutoff: float = math.inf) -> SatReply:
        """The optimistic tie among replies as cool as this one. It is left open above `cutoff`."""
        times = self.follower.migration_times()

        def within(limit: float) -> float | None:
            nonlocal reply
            model = self.follower.model.copy()
            for time in times:
                model.add_row(time, limit)
            faster, conclusive = self._as_cool(model, reply)
            if faster is None:
                return math.inf if conclusive else None
            reply = faster
            return reply.latency

        floor = latency_floor(self.follower.rules, self.follower.picked)
        floor = lowest_latency(floor, reply.latency, within, cutoff)
        return replace(reply, tie_proven=reaches(floor, reply.latency))

    def slowest(self, reply: SatReply) -> SatReply:
        """The pessimistic tie among replies as cool as this one."""
        times = self.follower.migration_times()
        shortest = min((t for time in times for t in time.values() if t > 0), default=1.0)
        while True:
            model = self.follower.model.copy()
            least, setters = max(tied_with(reply.latency), shortest), []
            for time in times:
                setters.append(model.new_literal())
                model.add_at_least(time, least, setters[-1:])
            model.add_clause(*setters)
            slower, conclusive = self._as_cool(model, reply)
            if slower is None:
                return replace(reply, tie_proven=conclusive)
            reply = slower

    def _as_cool(self, model: BooleanModel, reply: SatReply) -> tuple[SatReply | None, bool]:
        """As a minimisation, since its cores refute far sooner than a row on the hot-spots."""
        hint = self.follower.literals_of(reply.remapping)
        found = model.minimise(self._hotspots, self.budget, at_most=reply.hotspots, hint=hint)
        if found.values is None:
            return None, found.conclusive
        return SatReply.of(self.pod, self.follower.remapping(found), reply.hotspot_bound), True
