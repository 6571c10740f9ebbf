"""Plans that run in one step: no VM has to wait for another to leave.

A rack then has room for all that arrives, on top of all that it holds now. That covers CPU, memory
and the further resources of `resources.py`. It needs no attribute, so `auto` does not take it.
Binds the follower, who places the VMs.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv


def customize(model: pyo.ConcreteModel) -> None:
    f, pod = model.follower, model.instance
    resources = bv.Attributes(model).resources()
    for name in ("cpu", "memory"):
        resources[name] = (
            {vm.id: getattr(vm, name) for vm in pod.vms.values()},
            {rack.id: getattr(rack, name) for rack in pod.racks.values()},
        )
    f.one_step = pyo.Constraint(pyo.Any)
    for name, (needs, has) in resources.items():
        held = dict.fromkeys(pod.racks, 0.0)
        for vm, amount in needs.items():
            held[pod.vms[vm].rack] += amount
        for rack in model.racks:
            guests = [vm for vm in model.movable if pod.vms[vm].rack != rack]
            if guests and held[rack] > has[rack] * (1 + 1e-9):
                f.one_step[name, rack] = sum(f.place[vm, rack] for vm in guests) == 0
            elif arriving := [needs[vm] * f.place[vm, rack] for vm in guests if needs.get(vm)]:
                f.one_step[name, rack] = held[rack] + sum(arriving) <= has[rack]
