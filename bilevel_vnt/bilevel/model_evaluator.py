"""What a remapping is worth under a changed model. Ctrl-C does not cut these checks short."""

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.bilevel.completion import broken_rules, complete, solve_lexicographic, with_choice
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, evaluate
from bilevel_vnt.data.matching import with_best_pairing
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.errors import BrokenRuleError
from bilevel_vnt.matrix.compiled_model import CompiledModel

_PAIRING_NODES = 200
_PAIRING_GRACE = 1.0  # seconds past the limit


class ModelEvaluator:
    changed = True

    def __init__(self, task: Task) -> None:
        self.task, self.pod, self.backend = task, task.pod, task.exact_backend

    def unmoved(self) -> None:
        """A rule may force moves on a pod that fits, so only a strategy can tell."""

    def with_circuits(self, rack_of: Ints) -> Remapping:
        """Circuits that the model allows. If there are none, `value` names the broken rule."""
        matched, grace = with_best_pairing(self.pod, rack_of), self._grace()
        with ignoring_ctrl_c():
            compiled = self._compiled(matched)
            if complete(compiled, matched, self.backend, Clock()) is not None:
                return matched
            milp = compiled.placing(compiled.high_point, rack_of)
            aims = [compiled.follower_objective, compiled.leader_objective]
            values = solve_lexicographic(compiled, milp, aims, self.backend, grace, _PAIRING_NODES)
        return matched if values is None else Remapping(rack_of, compiled.remapping(values).partner)

    def broken_rules(self, remapping: Remapping) -> list[str]:
        if self.added_variables(remapping) is not None:
            return []
        return broken_rules(self._compiled(remapping), remapping, self.backend)

    def added_variables(self, remapping: Remapping) -> dict[str, float] | None:
        """The values of the leader's added variables; None if the remapping breaks a rule."""
        compiled = self._compiled(remapping)
        values = complete(compiled, remapping, self.backend, Clock())
        return None if values is None else compiled.added_by_leader(values)

    def leader_sign(self, remapping: Remapping) -> float:
        return self._compiled(remapping).leader_sign

    def value(self, remapping: Remapping, result: Result, *, re_pair: bool = True) -> Valuation:
        """With the circuits tidied. The user's model object, if any, gets the values."""
        grace = self._grace()
        with ignoring_ctrl_c():
            compiled = self._compiled(remapping)
            values = complete(compiled, remapping, self.backend, Clock(), result.choice)
            if values is None:
                broken = broken_rules(compiled, remapping, self.backend)
                raise BrokenRuleError(", ".join(broken[:5]))
            if re_pair:
                values = self._re_paired(compiled, values, result.choice, grace)
        if self.task.user_model is not None:
            compiled.load_into(self.task.user_model, values)
        return self._valuation(compiled, values)

    def _re_paired(
        self, compiled: CompiledModel, values: Floats, choice: dict[str, float], clock: Clock
    ) -> Floats:
        """The same placement with the coolest circuits, and of those the fewest new ones."""
        leader, follower = compiled.leader_objective, compiled.follower_objective
        aims = [follower] if compiled.minimises_hotspots else [follower, compiled.hotspots]
        aims.append(-compiled.kept_circuits)
        milp = compiled.placing(compiled.high_point, compiled.remapping(values).rack_of)
        milp = with_choice(compiled, milp, choice).with_rows(
            [objective.no_worse_than(objective.at(values)) for objective in (leader, follower)]
        )
        found = solve_lexicographic(compiled, milp, aims, self.backend, clock, _PAIRING_NODES)
        if found is not None:
            found = complete(compiled, compiled.remapping(found), self.backend, Clock(), choice)
        if found is None or not same_latency(leader.at(found), leader.at(values)):
            return values
        return min(found, values, key=lambda v: [round(aim.at(v), 9) for aim in aims])

    def _valuation(self, compiled: CompiledModel, values: Floats) -> Valuation:
        remapping, leader = compiled.remapping(values), compiled.leader_objective.at(values)
        after, counted = evaluate(self.pod, remapping), round(compiled.hotspots.at(values))
        is_latency = compiled.minimises_latency and same_latency(leader, after.latency)
        notes = []
        if counted != after.hotspots:
            notes.append(
                f"The changed model counts {counted} hot-spots; there are {after.hotspots}."
            )
        if compiled.minimises_latency and not is_latency:
            notes.append(
                f"The changed model counts a latency of {leader:.6g}, and the leader goes by that; "
                f"by its definition it is {after.latency:.6g}."
            )
        if not after.fits:
            notes.append(
                "A rack ends up over its capacity: follower.capacity was lifted or replaced."
            )
        return Valuation(
            remapping,
            leader=after.latency if is_latency else leader,
            follower=compiled.follower_objective.at(values) + compiled.follower_offset.at(values),
            follower_offset=compiled.follower_offset.at(values),
            leader_sign=compiled.leader_sign,
            follower_sign=compiled.follower_sign,
            is_latency=is_latency,
            is_hotspots=compiled.minimises_hotspots and counted == after.hotspots,
            variables=compiled.added_by_leader(values),
            notes=notes,
        )

    def _compiled(self, remapping: Remapping) -> CompiledModel:
        with ignoring_ctrl_c():
            return self.task.source.compiled(remapping.picked(self.pod), Clock())

    def _grace(self) -> Clock:
        return Clock(self.task.clock.remaining + _PAIRING_GRACE)
