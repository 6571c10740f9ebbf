"""`apply`: the instance as it is once a plan has been carried out."""

from copy import deepcopy
from dataclasses import replace

import msgspec

from bilevel_vnt._runtime.text import count
from bilevel_vnt.data.checking import find_faults, lacking_ports, pod_faults, remapping_of
from bilevel_vnt.data.claim_checking import claim_faults
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan, require_plan
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.overrides import as_planned

_EDITED_PORTS = {"follower.one_partner (edited)", "follower.all_but_one (edited)"}


def apply(instance: Instance, plan: Plan, *, partial: bool = False) -> Instance:
    """Return the instance with the plan's placement and circuits. All else is kept.

    Args:
        instance: The datacenter, from `load`.
        plan: A plan for this instance. Any other raises `InputError`.
        partial: Where some pods have no plan, leave those as they are and take the others.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> plan = bv.solve(shop)
        >>> bv.apply(shop, plan).vms["web"].rack
        'r3'
    """
    if not isinstance(instance, Instance):
        raise InputError(f"apply takes an instance first, not a {type(instance).__name__}")
    require_plan(plan)
    planned = [pod for pod in plan.pods if pod.status.has_remapping]
    if not (plan.status.has_remapping or (partial and planned)):
        hint = f"; --partial takes the {count(len(planned), 'pod')} with a plan" if planned else ""
        raise InputError(f"there is nothing to apply: the plan's status is {plan.status}{hint}")
    changed = [pod for pod in plan.pods if pod.model_changed]
    lifted = any(pod.overloaded_racks or _EDITED_PORTS & {*pod.rules} for pod in changed)
    whole = plan.status.has_remapping
    seen = as_planned(instance, plan)
    faults = find_faults(seen, plan, capacities=not lifted)
    faults = (
        faults
        or list(pod_faults(seen, plan, capacities=not (whole or lifted)))
        or list(claim_faults(seen, plan))
    )
    if faults:
        more = f" (and {len(faults) - 1:,} more)" if faults[1:] else ""
        raise InputError(
            f"the plan does not belong to instance {instance.name!r}: {faults[0]}{more}"
        )
    after = remapping_of(instance, plan if whole else _where_planned(instance, plan))
    if lacking := lacking_ports(instance, after.pairing):
        raise InputError(
            f"the instance has no ports for the plan's {lacking[0]}. The plan's model allowed "
            "that; give the racks those optical_ports first"
        )
    columns = replace(instance.columns, home=after.rack_of, circuits=after.pairing.pairs)
    return deepcopy(replace(instance, columns=columns))


def _where_planned(instance: Instance, plan: Plan) -> Plan:
    """Return the plan with its pods' moves. A pod without a plan keeps its circuits."""
    migrations = [move for pod in plan.pods for move in pod.migrations or []]
    circuits = [
        circuit
        for pod in plan.pods
        for circuit in (instance.pods[pod.pod].circuits if pod.circuits is None else pod.circuits)
    ]
    return msgspec.structs.replace(plan, migrations=migrations, circuits=circuits)
