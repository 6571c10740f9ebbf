"""The pins and bans on VMs that have to move, with the reasons that the instance gives for them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.flags import spellings
from bilevel_vnt.diagnosis.conditions import listed
from bilevel_vnt.io.importers.records import MEASURED_CPU

_REASONS_GIVEN = 8
_MUST_LEAVE = "{} must leave a drained rack, but {} "


class Ties:
    """Reads the rows that the gallery's rules have added, so that only loaded rules are blamed."""

    def __init__(self, task: Task) -> None:
        self._pod = task.pod
        rows: dict[str, set[Any]] = defaultdict(set)  # the indices, by the component's name
        for constraint in task.changes.constraints if task.changes else ():
            if name := getattr(constraint.parent_component(), "local_name", ""):
                rows[name].add(constraint.index())
        self._leaving, self._pinned = rows["leave_drained_rack"], rows["pinned"]
        self._bans, self._budgets = _pairs(rows["avoid_banned_rack"]), _pairs(rows["undisrupted"])
        self._limited = {resource for resource, _ in _pairs(rows["further_capacity"])}
        closed = rows["avoid_drained_rack"]  # by rack, or by VM and rack
        self.drained = (closed & task.pod.racks.keys()) | {rack for _, rack in _pairs(closed)}

    def stranded_vms(self) -> list[str]:
        """Name every VM that must leave a drained rack and cannot, whatever the loads."""
        leaving = [vm for vm in self._pod.vms if vm in self._leaving]
        others = [rack for rack in self._pod.racks if rack not in self.drained]
        if leaving and not others:
            return [f"No rack of the pod is left for {listed(leaving)}: each one is drained."]
        pinned = [vm for vm in leaving if vm in self._pinned]
        banned = [vm for vm in leaving if all((vm, rack) in self._bans for rack in others)]
        budgets = {vm: group for group, vm in sorted(self._budgets) if vm in self._leaving}
        return [
            *_sentences(self._reasons(pinned, "pin_reason"), _MUST_LEAVE + "pinned", "because"),
            *_sentences(
                self._reasons(banned, "ban_reason"), _MUST_LEAVE + "kept off all others", "by"
            ),
            *_sentences(budgets, _MUST_LEAVE + "allowed no move", "by the disruption budget"),
            *self._how_to_unpin(pinned),
        ]

    def in_the_way(self) -> list[str]:
        """Give the stated reasons for the ties of VMs on drained or overloaded racks."""
        pod = self._pod
        overloaded = evaluate(pod, current_state(pod)).overloaded[pod.columns.home]
        pressed = [
            vm
            for vm, over in zip(pod.columns.vm_ids, overloaded, strict=True)
            if over.any() or vm in self._leaving
        ]
        with_bans = {vm for vm, _ in self._bans}
        pins = self._reasons((vm for vm in pressed if vm in self._pinned), "pin_reason")
        bans = self._reasons((vm for vm in pressed if vm in with_bans), "ban_reason")
        pins, bans = ({vm: why for vm, why in own.items() if why} for own in (pins, bans))
        return [
            *_sentences(pins, "{} {} pinned", "because"),
            *_sentences(bans, "{} {} kept off some racks", "by"),
            *self._how_to_unpin(pins),
        ]

    def about_measured_use(self, causes: list[str], *, complete: bool) -> list[str]:
        """Point to the import's limit if the causes name it, or may have missed it."""
        option = "The import's option --max-cpu-use sets or lifts the limit on measured CPU use."
        if any(MEASURED_CPU in cause or "measured CPU use" in cause for cause in causes):
            return [option]
        may_be = MEASURED_CPU in self._limited and not complete
        return ["The VMs' measured CPU use may be the cause.", option] * may_be

    def _reasons(self, vms: Iterable[str], attribute: str) -> dict[str, str]:
        records = {vm: self._pod.vms[vm].attributes for vm in vms}
        return {
            vm: next((str(own[key]) for key in spellings(own, attribute)), "")
            for vm, own in records.items()
        }

    def _how_to_unpin(self, pinned: Iterable[str]) -> list[str]:
        imported = "import_notes" in self._pod.attributes
        by_import = imported and any(self._reasons(pinned, "pin_reason").values())
        return ["The import's option --unpin lifts its pins."] * by_import


def _pairs(indices: set[Any]) -> set[tuple[str, str]]:
    """Return those of two parts, as a user's rule may have the same name and other indices."""
    return {index for index in indices if isinstance(index, tuple) and len(index) == 2}


def _sentences(reasons: dict[str, str], form: str, link: str) -> list[str]:
    """Return a sentence for each reason. The blanks of `form` take the VMs, and "is" or "are"."""
    alike = defaultdict(list)
    for vm, reason in reasons.items():
        alike[reason].append(vm)
    groups = list(alike.items())
    if rest := [vm for _, own in groups[_REASONS_GIVEN:] for vm in own]:
        groups[_REASONS_GIVEN:] = [("", rest)]
    return [
        form.format(f"VM{'s' * bool(own[1:])} {listed(own)}", "are" if own[1:] else "is")
        + (f"{', each' * bool(own[1:])} {link} {reason}." if reason else ".")
        for reason, own in groups
    ]
