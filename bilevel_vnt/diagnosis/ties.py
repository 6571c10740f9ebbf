"""The pins and bans on VMs that have to move, with the reasons that the instance gives for them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.flags import spellings
from bilevel_vnt.diagnosis.conditions import listed

_REASONS_GIVEN = 8


def stranded_vms(task: Task) -> list[str]:
    """Name every VM that must leave a drained rack and has nowhere to go, whatever the loads."""
    rows, pod = _gallery_rows(task), task.pod
    leaving = [vm for vm in pod.vms if vm in rows["leave_drained_rack"]]
    drained = {rack for _, rack in rows["avoid_drained_rack"]}
    others = [rack for rack in pod.racks if rack not in drained]
    if leaving and not others:
        return [f"No rack of the pod is left for {listed(leaving)}: each one is drained."]
    pinned = [vm for vm in leaving if vm in rows["pinned"]]
    banned = [vm for vm in leaving if all((vm, r) in rows["avoid_banned_rack"] for r in others)]
    held = defaultdict(list)
    for group, vm in sorted(rows["undisrupted"]):
        if vm in rows["leave_drained_rack"]:
            held[group].append(vm)
    must = "{} must leave a drained rack, but "
    return [
        *_by_reason(task, pinned, "pin_reason", must + "{} pinned", " because "),
        *_by_reason(task, banned, "ban_reason", must + "{} banned from all others", ", by "),
        *(
            f"The disruption budget {group} allows no move, but {listed(own)} must leave a drained rack."
            for group, own in list(held.items())[:_REASONS_GIVEN]
        ),
        *_how_to_unpin(task, pinned),
    ]


def ties_in_the_way(task: Task) -> list[str]:
    """Give the stated reasons for the ties of VMs on drained or overloaded racks."""
    rows, pod = _gallery_rows(task), task.pod
    overloaded = evaluate(pod, current_state(pod)).overloaded[pod.columns.home]
    pressed = [
        vm
        for vm, over in zip(pod.columns.vm_ids, overloaded, strict=True)
        if over.any() or vm in rows["leave_drained_rack"]
    ]
    with_bans = {vm for vm, _ in rows["avoid_banned_rack"]}
    pinned = [vm for vm in pressed if vm in rows["pinned"] and _reason(task, vm, "pin_reason")]
    banned = [vm for vm in pressed if vm in with_bans and _reason(task, vm, "ban_reason")]
    return [
        *_by_reason(task, pinned, "pin_reason", "{} {} pinned", " because "),
        *_by_reason(task, banned, "ban_reason", "{} {} banned from some racks", ", by "),
        *_how_to_unpin(task, pinned),
    ]


def _gallery_rows(task: Task) -> dict[str, set[Any]]:
    """Return the indices of the rows that the gallery's pins, drains, bans and budgets have added."""
    rows = defaultdict(set)
    for constraint in task.changes.constraints if task.changes else ():
        name = getattr(constraint.parent_component(), "local_name", "")
        if name in ("pinned", "leave_drained_rack"):
            rows[name].add(constraint.index())
        elif name in ("avoid_drained_rack", "avoid_banned_rack", "undisrupted"):
            index = constraint.index()
            rows[name].update([index] if isinstance(index, tuple) and len(index) == 2 else [])
    return rows


def _reason(task: Task, vm: str, attribute: str) -> str:
    attributes = task.pod.vms[vm].attributes
    return next((str(attributes[key]) for key in spellings(attributes, attribute)), "")


def _by_reason(task: Task, vms: Iterable[str], attribute: str, form: str, link: str) -> list[str]:
    """Return a sentence for each reason. The blanks of `form` take the VMs, and "is" or "are"."""
    alike = defaultdict(list)
    for vm in vms:
        alike[_reason(task, vm, attribute)].append(vm)
    groups = list(alike.items())
    if rest := [vm for _, own in groups[_REASONS_GIVEN:] for vm in own]:
        groups[_REASONS_GIVEN:] = [("", rest)]
    return [
        form.format(f"VM{'s' * bool(own[1:])} {listed(own)}", "are" if own[1:] else "is")
        + (f"{link}{reason}." if reason else ".")
        for reason, own in groups
    ]


def _how_to_unpin(task: Task, pinned: list[str]) -> list[str]:
    imported = "import_notes" in task.pod.attributes
    by_import = imported and any(_reason(task, vm, "pin_reason") for vm in pinned)
    return ["The import's option --unpin lifts its pins."] * by_import
