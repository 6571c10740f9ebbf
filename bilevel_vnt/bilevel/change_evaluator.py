"""What a remapping is worth under a changed model. Ctrl-C does not cut these checks short."""

import math
from dataclasses import replace

import numpy as np

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.bilevel.completion import broken_rules, complete
from bilevel_vnt.bilevel.evaluator import Choice, Evaluator
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.pairing import PairingProblem
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, current_state, evaluate
from bilevel_vnt.data.matching import with_best_pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.errors import BrokenRuleError, UnboundedError
from bilevel_vnt.matrix.changes import Changes

_PAIRING_NODES = 200
_PAIRING_GRACE = 2.0  # seconds past the limit


class ChangeEvaluator(Evaluator):
    def __init__(
        self, changes: Changes, rules: PlacementRules, backend: Backend, clock: Clock
    ) -> None:
        super().__init__(changes.pod)
        self.changes, self._rules, self._backend, self._clock = changes, rules, backend, clock
        self.leader_sign, self.matching_suffices = changes.leader_sign, changes.matching_suffices

    def reply(
        self, remapping: Remapping, choice: Choice = None, *, follower_alone: bool = False
    ) -> Reply | None:
        changes, values = (
            self.changes,
            self.values(remapping, choice, follower_alone=follower_alone),
        )
        if values is None:
            return None
        return Reply(
            remapping,
            changes.leader_objective.at(values),
            changes.follower_objective.at(values),
            int(remapping.picked(self.pod).sum()),
            round(changes.hotspots.at(values)),
            changes.choice_in(values),
            changes.follower_offset.at(values),
        )

    def values(
        self, remapping: Remapping, choice: Choice = None, *, follower_alone: bool = False
    ) -> Floats | None:
        """Return all columns' values, best for the follower and then for the leader."""
        if self._overloaded(remapping).any():
            return None
        changes, milp = (
            self.changes,
            self.changes.choosing(self.changes.fixed_to(remapping), choice),
        )
        with ignoring_ctrl_c():
            if (milp.lower < milp.upper)[changes.linking].any():  # the leader chooses first
                try:
                    chosen = complete(changes, milp, changes.objectives[::-1], self._backend)
                except UnboundedError:  # perhaps only as the follower would never reply
                    chosen = complete(changes, milp, changes.objectives, self._backend)
                if chosen is None:
                    return None
                milp = milp.fixing(changes.linking, chosen[changes.linking])
            if follower_alone:
                own = milp.only_rows(changes.follower_rows)
                return complete(changes, own, [changes.follower_objective], self._backend)
            return complete(changes, milp, [*changes.objectives, changes.hotspots], self._backend)

    def unmoved(self) -> Result | None:
        """Return the optimum if no rule needs a move, and the leader could gain by none."""
        changes = self.changes
        if self._rules.contradictory:
            return Result(leader_bound=math.inf)
        if self._rules.complete:
            return super().unmoved() if self.reply(current_state(self.pod)) else None
        if not (changes.minimises_latency and self.matching_suffices) or len(changes.linking):
            return None
        remapping = with_best_pairing(self.pod, self.pod.columns.home)
        if (reply := self.reply(remapping)) is None or reply.value > 0:
            return None
        alone = self.reply(remapping, follower_alone=True)
        if alone is None or not same_latency(alone.cost, reply.cost):
            return None  # the leader's rules want another reply than the follower's best
        result = replace(reply, bound=reply.cost, proven=True).as_result(0.0)
        return replace(result, ties_proven=True)

    def with_circuits(self, rack_of: Ints) -> Remapping:
        """Return circuits that the model allows. If there are none, `value` names the rule."""
        matched = with_best_pairing(self.pod, rack_of)
        return matched if self.matching_suffices else self._re_paired(rack_of, None) or matched

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        values = self.values(remapping)
        return None if values is None else self._added_by_leader(values)

    def broken_rules(self, remapping: Remapping) -> list[str]:
        if (full := super().broken_rules(remapping)) or self.values(remapping) is not None:
            return full
        with ignoring_ctrl_c():
            return broken_rules(self.changes, remapping, self._backend)

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        if (reply := self.reply(remapping, result.choice)) is None:
            raise BrokenRuleError(", ".join(self.broken_rules(remapping)[:5] or ["its choice"]))
        remapping = self.tidied(reply).remapping
        values = self.values(remapping, reply.choice)
        assert values is not None
        return self._valuation(remapping, values)

    def tidied(self, reply: Reply) -> Reply:
        rack_of, old = reply.remapping.rack_of, self.pod.columns.partner

        def rank(each: Reply) -> tuple[float, int, int]:
            return round(each.cost, 9), each.hotspots, int((each.remapping.partner != old).sum())

        if self.matching_suffices:
            other = self.reply(with_best_pairing(self.pod, rack_of), reply.choice)
        else:
            remapping = self._re_paired(rack_of, reply)
            other = self.reply(remapping, reply.choice) if remapping else None
        if other is None or not same_latency(other.value, reply.value):
            return reply
        return other if self.matching_suffices else min(other, reply, key=rank)

    def _re_paired(self, rack_of: Ints, rival: Reply | None) -> Remapping | None:
        """Return the best circuits that are no worse than the rival's for either level."""
        changes, grace = self.changes, Clock(self._clock.remaining + _PAIRING_GRACE)
        problem = PairingProblem(changes, rack_of, rival.choice if rival else None)
        milp, (follower, leader) = problem.milp, changes.objectives
        if rival is not None:
            limits = follower.no_worse_than(rival.cost), leader.no_worse_than(rival.value)
            milp = milp.with_rows(limits)
        aims = [follower, *[leader] * (rival is None)]
        aims += [*[changes.hotspots] * (not changes.minimises_hotspots), problem.torn_down]
        with ignoring_ctrl_c():
            found = minimise_in_order(milp, aims, self._backend, grace, nodes=_PAIRING_NODES)
        return None if found.values is None else Remapping(rack_of, problem.partners(found.values))

    def _overloaded(self, remapping: Remapping) -> np.ndarray:
        return super()._overloaded(remapping) & ~self.changes.lifted.capacity

    def _added_by_leader(self, values: Floats) -> dict[str, float]:
        changes = self.changes
        added = np.flatnonzero(changes.added & ~changes.follower_columns & (values != 0))
        return {changes.variables[column].name: float(values[column]) for column in added}

    def _valuation(self, remapping: Remapping, values: Floats) -> Valuation:
        changes, after = self.changes, evaluate(self.pod, remapping)
        leader, counted = changes.leader_objective.at(values), round(changes.hotspots.at(values))
        is_latency = changes.minimises_latency and same_latency(leader, after.latency)
        notes = []
        if counted != after.hotspots:
            notes.append(
                f"The changed model counts {counted} hot-spots; there are {after.hotspots}."
            )
        if changes.minimises_latency and not is_latency:
            notes.append(
                f"The changed model counts a latency of {leader:.6g}, and the leader goes by that; "
                f"by its definition it is {after.latency:.6g}."
            )
        if not after.fits:
            notes.append(
                "A rack ends up over its capacity: follower.capacity was lifted or replaced."
            )
        offset = changes.follower_offset.at(values)
        return Valuation(
            remapping,
            leader=after.latency if is_latency else leader,
            follower=changes.follower_objective.at(values) + offset,
            follower_offset=offset,
            leader_sign=changes.leader_sign,
            follower_sign=changes.follower_sign,
            is_latency=is_latency,
            is_hotspots=changes.minimises_hotspots and counted == after.hotspots,
            variables=self._added_by_leader(values),
            choice=changes.choice_in(values),
            notes=notes,
        )
