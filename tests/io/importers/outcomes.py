"""What comes of an import when it is planned."""

import bilevel_vnt as bv


def planned(imported, method=bv.solve):
    plan = method(imported.instance, customize="auto")
    assert bv.check(imported.instance, plan, customize="auto") == []
    return plan


def moves(imported, method=bv.solve):
    """Each migrating VM's target, by its name without the namespace."""
    plan = planned(imported, method)
    assert plan.status.has_remapping
    return {move.vm.removeprefix("n/"): move.target for move in plan.migrations}


def why_not(imported):
    plan = planned(imported)
    assert plan.status == "infeasible"
    return " ".join(cause for pod in plan.pods if pod.diagnosis for cause in pod.diagnosis.causes)


def attribute(imported, name):
    """The values by the name of each VM that has one."""
    vms = imported.instance.vms.values()
    return {vm.id.removeprefix("n/"): vm.attributes[name] for vm in vms if name in vm.attributes}
