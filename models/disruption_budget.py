"""Disruption budgets: no step of the schedule moves more VMs of a group than its budget.

Reads `disruption_budget` on VMs: a whole number by group, such as `{"web": 1}`. A plain number is
the budget of the VM's `vnt`. Where a group's members disagree, the lowest holds.
Binds the schedule. A budget of 0 also binds the leader: the group's VMs stay.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"disruption_budget": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    vms = model.instance.vms
    members: dict[str, list[str]] = {}
    budgets: dict[str, int] = {}
    for vm, given in bv.Attributes(model).of_vms("disruption_budget", "counts").items():
        vnt = vms[vm].vnt
        if not isinstance(given, dict) and vnt is None:
            raise bv.InputError(
                f"VM {vm!r} has no vnt, so its disruption_budget needs a group, "
                f'as in {{"web": {given}}}'
            )
        own: dict[str, int] = given if isinstance(given, dict) else {str(vnt): given}
        for group, most in own.items():
            members.setdefault(group, []).append(vm)
            budgets[group] = min(most, budgets.get(group, most))
    model.undisrupted = pyo.Constraint(pyo.Any)
    for group, most in budgets.items():
        if most > 0:
            model.while_moving.limit_group(group, members[group], most)
        for vm in members[group] if most == 0 else ():
            model.undisrupted[group, vm] = model.stays[vm] == 1
