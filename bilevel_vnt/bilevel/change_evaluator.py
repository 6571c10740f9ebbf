"""What a remapping is worth under a changed model. Ctrl-C does not cut these checks short."""

import numpy as np

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.bilevel.completion import broken_rules, complete
from bilevel_vnt.bilevel.evaluator import Choice, Evaluator
from bilevel_vnt.bilevel.pairing import re_paired
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.checking import port_faults
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.errors import BrokenRuleError, UnboundedError
from bilevel_vnt.matrix.changes import Changes


class ChangeEvaluator(Evaluator):
    def __init__(self, changes: Changes, backend: Backend, clock: Clock, pods: int = 1) -> None:
        super().__init__(changes.pod, clock, pods)
        self.changes, self._backend, self.leader_sign = changes, backend, changes.leader_sign
        self.wants_coolest_circuits = changes.wants_coolest_circuits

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
        if self.overloaded(remapping.rack_of).any() or self._port_faults(remapping):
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

    def overloaded(self, rack_of: Ints) -> Flags:
        return super().overloaded(rack_of) & ~self.changes.lifted.capacity

    def with_circuits(self, rack_of: Ints) -> Remapping:
        """Return circuits that the model allows. If there are none, `value` names the rule."""
        own = None if self.wants_coolest_circuits else self._re_paired(rack_of, None)
        return own or self.coolest(rack_of)

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        values = self.values(remapping)
        return None if values is None else self._added(values, of_follower=False)

    def broken_rules(self, remapping: Remapping) -> list[str]:
        built_in = super().broken_rules(remapping)
        if self.changes.lifted.ports is None:  # or else the user's rows tell it
            built_in += [
                f"follower.one_partner ({fault})" for fault in self._port_faults(remapping)
            ]
        if built_in or self.values(remapping) is not None:
            return built_in
        with ignoring_ctrl_c():
            return broken_rules(self.changes, remapping, self._backend)

    def value(self, remapping: Remapping, result: Result) -> Valuation:
        if (reply := self.reply(remapping, result.choice)) is None:
            raise BrokenRuleError(", ".join(self.broken_rules(remapping)[:5] or ["its choice"]))
        remapping = remapping if result.circuits_stand else self.tidied(reply).remapping
        values = self.values(remapping, reply.choice)
        assert values is not None
        return self._valuation(remapping, values)

    def tidied(self, reply: Reply) -> Reply:
        rack_of, old = reply.remapping.rack_of, self.pod.columns.circuits

        def rank(each: Reply) -> tuple[float, int, int]:
            return round(each.cost, 9), each.hotspots, each.remapping.pairing.missing(old)

        if self.wants_coolest_circuits:
            other = self.reply(self.coolest(rack_of, reply.remapping.pairing), reply.choice)
        else:
            remapping = self._re_paired(rack_of, reply)
            other = self.reply(remapping, reply.choice) if remapping else None
        if other is None or not same_latency(other.value, reply.value):
            return reply
        return other if self.wants_coolest_circuits else min(other, reply, key=rank)

    def _re_paired(self, rack_of: Ints, rival: Reply | None) -> Remapping | None:
        return re_paired(self.changes, rack_of, rival, self._backend, self._clock)

    def _port_faults(self, remapping: Remapping) -> list[str]:
        return port_faults(self.changes.relaxed_pod, remapping.pairing)

    def _added(self, values: Floats, *, of_follower: bool) -> dict[str, float]:
        changes = self.changes
        added = np.flatnonzero(
            changes.added & (changes.follower_columns == of_follower) & (values != 0)
        )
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
            variables=self._added(values, of_follower=False),
            follower_variables=self._added(values, of_follower=True),
            choice=changes.choice_in(values),
            notes=notes,
        )
